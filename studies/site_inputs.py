"""The flags that every study with a table, a map, traps or habitat shares."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..population.errors import InputError
from ..spatial.kernels import KernelShape
from .inputs import StudyInput
from .quantities import InputFile, Metres, Probability, Range, Wind

if TYPE_CHECKING:
    from ..gis_io.tables import Table


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return [f"{name}={item}" for name, item in value.items()]
    return value if isinstance(value, list | tuple) else [value]


def _lower(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


Repeated = Annotated[list[str], BeforeValidator(_listed)]
Lower = BeforeValidator(_lower)


class TableInput(StudyInput):
    layer: Repeated | None = Field(
        None, description="The layer or sheet to read; core:NAME is for the file of --core alone."
    )
    where: Repeated | None = Field(
        None, description="Keep the rows or features with NAME=VALUE, or NAME!=VALUE."
    )
    decimal_mark: Annotated[Literal["point", "comma"], Lower] | None = Field(
        None, description="How to read 1,234 and 1.234 where a table does not settle it."
    )

    def read_table(self, path: Path) -> "Table":
        """The table of a study that reads no other file; with several, use `Site.table`."""
        from ..gis_io.tables import read_table

        if len(self.layer or ()) > 1:
            raise InputError(f"{path.name} is read one sheet at a time. Give --layer once.")
        sheet = self.layer[0] if self.layer else None
        return read_table(path, layer=sheet, where=self.where, decimal_mark=self.decimal_mark)


class DateInput(StudyInput):
    date_order: Annotated[Literal["day-first", "month-first"], Lower] | None = Field(
        None, description="How to read dates such as 01/02/2024 where a table does not settle it."
    )


class MapInput(TableInput):
    crs: str | None = Field(
        None,
        description="The coordinate system of files that declare none, as EPSG:32636, or 'local' "
        "for plain metres. If every file declares one, it overrules the main file's.",
    )
    x_column: str | None = Field(
        None, description="A table's column of longitudes or eastings, by name or number."
    )
    y_column: str | None = Field(
        None, description="A table's column of latitudes or northings, by name or number."
    )
    id_column: str | None = Field(
        None, description="The column that names each trap, or 'none' to go by position alone."
    )
    type_column: str | None = Field(None, description="The column of trap types, or 'none'.")


class TrapInput(StudyInput):
    attraction_range: Annotated[Metres, Field(gt=0)] | None = Field(
        None, description="The distance that scales the capture kernel, for traps that state none."
    )
    peak_capture: Probability | None = Field(
        None, description="The daily chance of capture at a trap; 1 if not stated."
    )
    kernel: Annotated[KernelShape, Lower] | None = Field(
        None, description="How capture falls with distance; sech if not stated."
    )
    trap_types: InputFile | None = Field(
        None, description="A table of type, attraction_range, peak_capture, kernel and cost."
    )


class HabitatInput(StudyInput):
    habitat: InputFile | None = Field(
        None, description="Habitat: a raster of classes or of an index such as NDVI, or polygons."
    )
    habitat_classes: InputFile | None = Field(
        None,
        description="A table of class, diffusion_factor, birth_factor, death_factor and barrier.",
    )
    habitat_range: Range | None = Field(
        None, description="LOW,HIGH: the habitat values between which the factors change."
    )
    habitat_diffusion: Range | None = Field(
        None, description="The factors on diffusion at the range's LOW,HIGH."
    )
    habitat_birth: Range | None = Field(
        None, description="The factors on birth at the range's LOW,HIGH; 0,1 if no factor is given."
    )
    habitat_death: Range | None = Field(
        None, description="The factors on death at the range's LOW,HIGH."
    )
    barriers: InputFile | None = Field(
        None, description="Polygons or lines that insects neither enter nor cross, such as sea."
    )
    wind: Wind | None = Field(
        None, description="EAST,NORTH: the insects' drift towards true east and north."
    )
