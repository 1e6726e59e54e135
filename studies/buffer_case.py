"""From the inputs of `sitscape buffer` to a design."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..pde.buffer import design_buffer, required_control
from ..pde.buffer_design import BufferDesign
from ..pde.buffer_economics import approximate_width
from ..pde.control import Control, Lever, Pressure
from ..pde.reactions import LinearGrowth
from ..pde.straight_edge import straight_width
from ..population.errors import NoAnswerError, note
from ..spatial.area import Area
from ..spatial.landscape import Landscape
from .buffer_inputs import APPROXIMATE, BufferInput, note_idle_flags
from .quantities import HECTARE
from .runner import collected_notes
from .site import Site

LEVERS: dict[str, Lever] = {
    "control-mortality": "mortality",
    "sterile-ratio": "sterile_ratio",
    "trap-density": "trap_density",
}


@dataclass(frozen=True)
class BufferCase:
    """`design` is None where only the approximate method could be used."""

    inputs: BufferInput
    site: Site
    core: Area | None
    landscape: Landscape | None
    design: BufferDesign | None
    approximate: float | None

    @property
    def width(self) -> float:
        return self.design.width if self.design else self.approximate or 0.0

    @property
    def solved_for(self) -> str | None:
        return _solved_for(self.inputs)


def design_case(inputs: BufferInput) -> BufferCase:
    site = Site(inputs)
    note_idle_flags(inputs)
    core = site.area(inputs.core, hull=inputs.core_hull) if inputs.core else None
    approximate = None
    if inputs.days_to_zero is not None:
        approximate = approximate_width(*(getattr(inputs, name) for name in APPROXIMATE))
    case = BufferCase(inputs, site, core, None, None, approximate)
    if inputs.diffusion is None:
        return case
    if inputs.birth is None:
        note(
            "No --birth was given, so the pest does not breed in the buffer. "
            "If it does, this is too narrow."
        )
    problem: dict[str, Any] = {
        "diffusion": inputs.diffusion,
        "growth": LinearGrowth(inputs.birth or 0.0, inputs.death or 0.0),
        "control": _control(inputs, site),
        "threshold": inputs.threshold,
        "wind": site.wind() if core else inputs.wind or (0.0, 0.0),
    }
    if core is None:
        return replace(case, design=_solve(inputs, None, None, problem))
    return _on_habitat(case, core, problem)


def _solved_for(inputs: BufferInput) -> str | None:
    return None if inputs.width is None else inputs.solve_for or "control-mortality"


def _control(inputs: BufferInput, site: Site) -> Control:
    spread = inputs.trap_density or inputs.solve_for == "trap-density"
    return Control(
        mortality=inputs.control_mortality,
        sterile_ratio=inputs.sterile_ratio,
        sterile_mode=inputs.sterile_mode,
        competitiveness=inputs.competitiveness,
        traps=site.traps(inputs.traps) if inputs.traps else None,
        trap_density=inputs.trap_density / HECTARE,
        trap_kernel=site.kernel() if spread else None,
        treat_core=inputs.treat_core,
    )


def _on_habitat(case: BufferCase, core: Area, problem: dict[str, Any]) -> BufferCase:
    """The habitat is read in a window, whose size depends on the answer: widen it until it fits."""
    inputs = case.inputs
    expected = inputs.width or straight_width(Pressure(**problem))
    margin = 2 * (expected if math.isfinite(expected) else 3 * math.sqrt(core.size))
    may_retry = inputs.habitat is not None and inputs.width is None

    def landscape_within(reach: float) -> Landscape | None:
        west, south, east, north = core.bounds
        return case.site.landscape((west - reach, south - reach, east + reach, north + reach))

    while True:
        with collected_notes():
            landscape = landscape_within(margin)
        with collected_notes() as notes:
            try:
                design = _solve(inputs, core, landscape, problem)
            except NoAnswerError:
                if not may_retry:
                    raise
                margin, may_retry = 6 * margin, False
                continue
        reach = max(design.width, design.varied.greatest_width if design.varied else 0.0)
        if reach <= margin or landscape is None:
            break
        margin = 2 * reach
    landscape_within(reach)  # for its notes, which must describe the ground that was used
    for text in notes:
        note(text)
    return replace(case, landscape=landscape, design=design)


def _solve(
    inputs: BufferInput, core: Area | None, landscape: Landscape | None, problem: dict[str, Any]
) -> BufferDesign:
    problem = problem | {"landscape": landscape, "cell_size": inputs.cell_size}
    if inputs.width is not None:
        lever = LEVERS[_solved_for(inputs) or ""]
        return required_control(core, width=inputs.width, solve_for=lever, **problem)
    uneven = landscape is not None or any(problem["wind"])
    return design_buffer(core, varied=inputs.vary_width and uneven, **problem)
