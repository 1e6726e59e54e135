"""`sitscape simulate programme`: a control calendar on a real landscape."""

from .programme_inputs import ProgrammeInput
from .progress import progress
from .result import Result


def run(inputs: ProgrammeInput) -> Result:
    from .programme_case import build_case
    from .programme_report import report
    from .programme_snapshots import Snapshots, snapshot_days

    days = snapshot_days(inputs)
    case = build_case(inputs)
    scale = 1.0
    if inputs.succeed_by is not None:
        deadline = case.calendar.day(inputs.succeed_by, "--succeed-by")
        with progress("Searching for the least release") as advance:
            scale = case.model.least_release_scale(deadline, progress=advance)
    snapshots = Snapshots(case)
    with progress("Running the programme") as advance:
        outcome = case.model.run(
            release_scale=scale, snapshot_days=days, on_snapshot=snapshots.take, progress=advance
        )
    return report(case, outcome, snapshots)
