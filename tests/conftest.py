import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def field_data():
    """The folder of third-party field files, which is not part of the project."""
    folder = ROOT.parent / "shared" / "field-data"
    if not folder.is_dir():
        pytest.skip("the third-party field data is not beside this checkout")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `.code`, `.out`, `.err`, and `.json` after --json."""
    from sitscape.studies.cli import main

    def run(*arguments):
        capsys.readouterr()
        words = [str(argument) for argument in arguments]
        code = main(words)
        out, err = capsys.readouterr()
        summary = json.loads(out) if "--json" in words and code == 0 else None
        return SimpleNamespace(code=code, out=out, err=err, json=summary)

    return run
