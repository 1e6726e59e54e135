"""What a release wrote keeps opening, and its summary keys stay. Never rewrite these files.

They are synthetic. The summaries lack `inputs`, `input_files` and `notes`, which name local paths.
"""

import json
from pathlib import Path

import pytest

STUDIES = sorted((Path(__file__).parent / "stored").glob("*/*.study.toml"))


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_study_gives_its_stored_summary(study, cli):
    stored = json.loads(Path(str(study).replace(".study.toml", ".summary.json")).read_text())
    ran = cli("run", study, "--json")
    assert ran.code == 0, ran.err
    assert stored.keys() <= ran.json.keys()
    numbers = {key: value for key, value in stored.items() if isinstance(value, float)}
    numbers = {key: value for key, value in numbers.items() if "error" not in key}
    assert numbers and {key: ran.json[key] for key in numbers} == pytest.approx(numbers, rel=0.005)
