"""Run every benchmark and print the table in docs/benchmarks.md. Name topics to run only those."""

import importlib
import os
import platform
import sys
from pathlib import Path

from harness import show

if __name__ == "__main__":
    found = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    if unknown := set(sys.argv[1:]) - set(found):
        sys.exit(f"There is no benchmark {min(unknown)}. The topics are: {', '.join(found)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Case | Measured | Target | Met |\n|---|---|---|---|")
    for topic in sys.argv[1:] or found:
        show(importlib.import_module(f"bench_{topic}").measure())
