"""`release spacing`: how far apart releases can be, a plan for an area, or a check of one."""

from typing import Annotated, Literal

from pydantic import Field

from .dispersal_inputs import NotNegative, Positive, ReleasedInput
from .quantities import CommaSeparated, Count, Days, InputFile, Metres, Number, PerHectare
from .result import Result
from .site_inputs import Lower, MapInput


class ReleaseSpacingInput(ReleasedInput, MapInput):
    """Find the widest spacing of releases that keeps the worst place on its worst day at a target.

    Give --spacing in place of --released to find the insects, or costs in place of both to find
    the cheapest mix. --area lays out the points or lines; --plan checks existing ones.
    """

    released: Annotated[Count, Positive] | None = Field(
        None, description="Insects that fly from each point, or each km of line, in one release."
    )
    interval: Annotated[Days, Positive] | None = Field(
        None, description="The time between releases; 7 days if not given."
    )
    target_density: Annotated[PerHectare, Positive] | None = Field(
        None, description="The least density of released insects, anywhere on any day."
    )
    sterile_ratio: Annotated[Number, Positive] | None = Field(
        None, description="The overflooding ratio: released insects for each wild one."
    )
    wild_density: Annotated[PerHectare, NotNegative] | None = Field(
        None, description="The wild density; with --wild-raster, that of its blank cells."
    )
    wild_raster: InputFile | None = Field(None, description="A raster of wild insects a hectare.")
    lattice: Annotated[Literal["square", "hexagonal", "lines"], Lower] = Field(
        "square", description="Ground points on a lattice, or parallel flight lines."
    )
    spacing: Annotated[Metres, Positive] | None = Field(None, description="A spacing to keep.")
    area: InputFile | None = Field(None, description="The polygons to cover.")
    sites: InputFile | None = Field(
        None, description="Where releases are allowed: points, roads or polygons."
    )
    barriers: InputFile | None = Field(
        None, description="Polygons or lines that insects neither enter nor cross, such as sea."
    )
    bearing: Number | None = Field(
        None,
        description="Degrees east of the map's north for rows; lines follow the area's length.",
    )
    max_released: Annotated[Count, Positive] | None = Field(
        None,
        description="The most insects at a point or on a km; about 3 times --released on --sites.",
    )
    plan: InputFile | None = Field(
        None, description="Existing points or lines to check, with insects and interval_days."
    )
    insect_cost: Annotated[Number, Positive] | None = Field(
        None, description="The cost of a million insects."
    )
    visit_cost: Annotated[Number, Positive] | None = Field(
        None, description="The cost of one visit to a point, or of flying one km of line."
    )
    round_cost: Annotated[Number, NotNegative] | None = Field(
        None, description="The fixed cost of each round of releases over --area."
    )
    intervals: Annotated[
        tuple[Annotated[Days, Positive], ...], CommaSeparated, Field(min_length=1, max_length=30)
    ] = Field((1.0, 2.0, 3.5, 7.0, 14.0), description="The intervals to compare.")


def run(inputs: ReleaseSpacingInput) -> Result:
    from .release_spacing_design import design

    return design(inputs)
