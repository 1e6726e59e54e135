"""The buffer width that holds in 95% of draws, and the parameter most worth measuring."""

from pathlib import Path

import pandas as pd

from sitscape.studies import run_study

result = run_study(
    "sweep",
    file=Path(__file__).parent / "data" / "sweep" / "buffer.toml",
    vary={"diffusion": "interval(0.005, 0.02) km^2/day", "death": "triangular(0.1, 0.15, 0.2)"},
    draws=128,
)
print(result.answer[0])
print(pd.DataFrame(result.summary["drivers"]))
print(pd.DataFrame(result.summary["runs"])["width_m"].describe())
