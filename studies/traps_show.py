"""`sitscape traps show`: what a file holds, how it was read, and where on Earth it lies."""

from typing import ClassVar

from pydantic import Field

from .quantities import InputFile
from .result import Result
from .site_inputs import MapInput, TrapInput


class TrapsShowInput(MapInput, TrapInput):
    """Say what a trap file holds, from which columns, and where on Earth it lies, and draw it.

    Run it on any new file before a study: every command reads the file the same way. It describes
    polygons, lines and rasters too. With --out it also saves the layer in the usual formats.
    """

    argument: ClassVar[str] = "file"

    file: InputFile = Field(
        description="A shapefile, GeoPackage, GeoJSON, KML, KMZ, GPX, CSV, workbook, TrapGrid grid "
        "or GeoTIFF."
    )


def run(inputs: TrapsShowInput) -> Result:
    from .site_description import describe

    return describe(inputs)
