"""Run every benchmark and print the table in docs/benchmarks.md. Name topics to run only those."""

import os
import platform
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    found = sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    if unknown := set(sys.argv[1:]) - set(found):
        sys.exit(f"There is no benchmark {min(unknown)}. The topics are: {', '.join(found)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Case | Measured | Target | Met |\n|---|---|---|---|", flush=True)
    for topic in sys.argv[1:] or found:
        # A process a topic: a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, Path(__file__).with_name(f"bench_{topic}.py")], check=True)
