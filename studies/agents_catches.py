"""The catches of `simulate agents` as tables, one in the form that `dispersal fit` reads."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..agents import Replicates
from ..agents.arrivals import Landing
from ..population.errors import note
from ..spatial.traps import TrapNetwork
from .agents_setup import Setup

MOST_ROWS = 1_000_000


def trap_totals(traps: TrapNetwork, runs: Replicates) -> dict[str, NDArray[Any]]:
    """Each trap's mean catch of wild and of released insects."""
    totals = {}
    for cohort in ("wild", "released"):
        own = runs.catches[runs.catches.cohort == cohort]
        totals[f"{cohort}_catch"] = np.bincount(own.trap, own.catch, len(traps)).round(9)
    return totals


def mean_catches(traps: TrapNetwork, runs: Replicates) -> pd.DataFrame:
    table = runs.catches.rename(columns={"catch": "mean_catch"})
    return table.assign(trap=traps.ids[table.trap.to_numpy()])


def trial_records(setup: Setup, traps: TrapNetwork, runs: Replicates) -> pd.DataFrame:
    """The first replicate as a field trial: a row for each batch from a point, trap and day."""
    catches, last = runs.sample.catches, int(runs.outcomes.days.iloc[0])
    batches = _point_batches(setup, runs.sample.batches)
    batches = batches[batches.day < last]
    rows = len(traps) * int((last - batches.day).sum())
    if not 0 < rows <= MOST_ROWS:
        why = "no insects start from a single point"
        if rows:
            why = f"a row for each batch, trap and day would make {rows:,}"
        note(f"catches.csv lists only catches above zero, which dispersal fit cannot use: {why}.")
        table = catches.groupby(["day", "cohort", "trap"], as_index=False)["catch"].sum()
        return table.assign(trap=traps.ids[table.trap.to_numpy()])
    spans = np.repeat(last - batches.day.to_numpy(), len(traps))
    batch, trap = np.divmod(np.repeat(np.arange(len(spans)), spans), len(traps))
    since = np.arange(rows) - np.repeat(spans.cumsum() - spans, spans) + 1
    own = batches.iloc[batch].reset_index(drop=True)
    keys = own[["cohort", "origin"]].assign(trap=trap, day=own.day + since)
    caught = keys.merge(catches, how="left", on=["cohort", "origin", "trap", "day"])["catch"]
    offsets = (traps.xy[trap] - own[["x", "y"]].to_numpy()).round(2)
    columns = {
        "release": own["name"],
        "released": own.insects,
        "trap": traps.ids[trap],
        "east_m": offsets[:, 0],
        "north_m": offsets[:, 1],
        "start_day": since - 1,
        "day": since,
        "catch": caught.fillna(0).astype(int),
    }
    return pd.DataFrame(columns)


def _point_batches(setup: Setup, released: pd.DataFrame) -> pd.DataFrame:
    """Releases at points; failing those, adult founders at one point if nothing mixes with them."""
    batches = released.reset_index().assign(cohort="released")
    batches = batches.assign(name=batches.origin + 1).dropna().query("insects > 0")
    founders = setup.founders
    if len(batches) or founders is None or setup.immigration or setup.insect.seasonal:
        return batches
    points = Landing(founders, setup.arena).points
    if len(points) > 1:
        return batches
    start = {"origin": 0, "day": 0, "insects": founders.insects, "cohort": "wild", "name": 1}
    return pd.DataFrame(points, columns=["x", "y"]).assign(**start).dropna()
