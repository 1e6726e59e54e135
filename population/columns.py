"""What results that hold one array for each quantity have in common."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = NDArray[np.float64]


class Columns:
    """A dataclass whose array fields are the columns of a table."""

    def columns(self: Any) -> dict[str, NDArray[Any]]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def to_dataframe(self) -> "DataFrame":
        from pandas import DataFrame

        return DataFrame(self.columns())
