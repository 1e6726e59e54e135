"""The inputs of `sitscape buffer`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .flags import note_unused
from .inputs import SpeciesInput, flag
from .quantities import Days, Diffusion, InputFile, Metres, Number, PerDay, PerHectare
from .site_inputs import HabitatInput, Lower, MapInput, TrapInput

APPROXIMATE = ("lifetime_dispersal", "days_to_zero", "lifetime")

_STERILE = ("sterile_mode", "competitiveness")
_CAPTURE = ("attraction_range", "peak_capture", "kernel")
_HABITAT = tuple(name for name in HabitatInput.model_fields if name.startswith("habitat_"))
_CONTROL = ("control_mortality", "sterile_ratio", "trap_density", *_STERILE, *_CAPTURE)
_SOLVED = ("birth", "death", "threshold", "treat_core", "vary_width", "cell_size", *_CONTROL)


class BufferInput(SpeciesInput, MapInput, HabitatInput, TrapInput):
    """The least buffer that keeps a core's pest density under a threshold.

    With --width, the least control with which that width holds.
    """

    core: InputFile | None = Field(
        None, description="The polygons to protect. Without them the edge is straight."
    )
    core_hull: bool = Field(
        False, description="Take the core as the convex hull of its file, which may hold traps."
    )
    diffusion: Diffusion | None = Field(None, gt=0, description="The diffusion coefficient, D.")
    birth: PerDay | None = Field(None, ge=0, description="The birth rate; 0 if not given.")
    death: PerDay | None = Field(None, ge=0, description="The natural death rate; 0 if not given.")
    control_mortality: PerDay = Field(0, ge=0, description="Deaths added by sprays or the like.")
    threshold: Number = Field(
        1e-6, ge=1e-30, lt=1, description="The core's greatest density, as a share of the ambient."
    )
    sterile_ratio: Number = Field(0, ge=0, description="Sterile males for each wild male.")
    sterile_mode: Annotated[Literal["constant", "proportional"], Lower] = Field(
        "constant", description="The ratio is to the ambient density, or to the local one."
    )
    competitiveness: Number = Field(
        1, ge=0, description="A sterile male's mating success against a wild male's."
    )
    traps: InputFile | None = Field(None, description="Traps at their real positions.")
    trap_density: PerHectare = Field(0, ge=0, description="Traps spread evenly, as '4 /km^2'.")
    treat_core: bool = Field(True, description="Whether control acts in the core too (it does).")
    width: Metres | None = Field(
        None, gt=0, description="Fix the width, and find the control that it needs."
    )
    solve_for: (
        Annotated[Literal["control-mortality", "sterile-ratio", "trap-density"], Lower] | None
    ) = Field(None, description="With --width, the control to find; the mortality if not given.")
    vary_width: bool = Field(
        True, description="With habitat, barriers or wind, also design a width that varies."
    )
    cell_size: Metres | None = Field(None, gt=0, description="The grid; chosen if not given.")
    lifetime_dispersal: Metres | None = Field(
        None, gt=0, description="Approximate method: the farthest that an insect goes in its life."
    )
    days_to_zero: Days | None = Field(
        None, gt=0, description="Approximate method: the time that control takes to clear the pest."
    )
    lifetime: Days | None = Field(None, gt=0, description="Approximate method: the longest life.")
    benefit: PerHectare | None = Field(
        None, ge=0, description="Break-even: the yearly benefit from the core."
    )
    core_cost: PerHectare | None = Field(
        None, ge=0, description="Break-even: the core's yearly cost; 0 if not given."
    )
    buffer_cost: PerHectare | None = Field(
        None, ge=0, description="Break-even: the buffer's yearly cost."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        # A species file may state a lifetime and its dispersal; the time to zero is the user's.
        if self.days_to_zero is not None or self.diffusion is None:
            if not any(getattr(self, name) for name in APPROXIMATE):
                raise ValueError(
                    "--diffusion is needed. For want of it, the approximate method takes "
                    + ", ".join(map(flag, APPROXIMATE))
                )
            self._require(APPROXIMATE, "The approximate method")
        if (self.benefit, self.core_cost, self.buffer_cost) != (None, None, None):
            self._require(("benefit", "buffer_cost"), "The break-even size")
        if self.solve_for:
            self._require(("width",), "--solve-for")
        for name in ("width", "traps", "habitat", "barriers", "wind"):
            if getattr(self, name) is not None:
                self._require(("diffusion",), flag(name))
        for name in ("traps", "habitat", "barriers"):
            if getattr(self, name) is not None:
                self._require(("core",), flag(name))
        return self

    def _require(self, names: tuple[str, ...], user: str) -> None:
        if missing := [flag(name) for name in names if getattr(self, name) is None]:
            raise ValueError(f"{user} needs {' and '.join(missing)}")


def note_idle_flags(inputs: BufferInput) -> None:
    """Name each flag that was given but takes no part in the answer, and what it lacks."""
    sterile = inputs.sterile_ratio or inputs.solve_for == "sterile-ratio"
    trapped = inputs.traps or inputs.trap_density or inputs.solve_for == "trap-density"
    named: set[str] = set()
    for names, used, lack in [
        (_SOLVED, inputs.diffusion, "--diffusion"),
        (("crs", "decimal_mark", "core_hull", "cell_size"), inputs.core, "--core"),
        (_HABITAT, inputs.diffusion and inputs.core, "--habitat"),
        (_STERILE, sterile, "--sterile-ratio"),
        (("sterile_ratio",), inputs.birth, "--birth"),
        (_CAPTURE, trapped, "--traps or --trap-density"),
        (("trap_types",), inputs.traps, "--traps"),
        (APPROXIMATE, inputs.days_to_zero, "--days-to-zero"),
    ]:
        if not used:
            note_unused(
                inputs, [name for name in names if name not in named], f"there is no {lack}"
            )
            named.update(names)
