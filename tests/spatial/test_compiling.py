import os
import subprocess
import sys

SCRIPT = """
from sitscape.spatial.compiling import kernel

@kernel()
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_kernels_are_cached_for_a_read_only_install_and_run_with_no_cache_at_all(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "__pycache__").write_text("")  # a file in the folder's place stops even root

    def run(home):
        settings = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
        command = [sys.executable, tmp_path / "script.py"]
        return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)

    assert [run(tmp_path / "home").stdout for _ in range(2)] == ["42 0\n", "42 1\n"]
    locked = run(tmp_path / "__pycache__" / "home")
    assert locked.stdout == "42 0\n" and "NUMBA_CACHE_DIR" in locked.stderr
