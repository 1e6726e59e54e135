"""Everything that the manual shows is run: doctests, examples and documented commands."""

import doctest
import re
import runpy
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("population", "spatial", "pde", "agents", "gis_io", "studies")
MODULES = [
    f"sitscape.{package}.{path.stem}"
    for package in PACKAGES
    for path in sorted((ROOT / package).glob("[!_]*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def label(path):
    return path.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("sitscape ")]


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", MODULES)
def test_doctests(name, beside_examples):
    outcome = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=label)
def test_example_scripts(script, beside_examples, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [label(script)])
    runpy.run_path(label(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("study", sorted((ROOT / "examples").glob("*.toml")), ids=label)
def test_example_studies(study, beside_examples, cli):
    ran = cli("run", label(study))
    assert ran.code == 0 and ran.out.strip(), ran.err


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands(p) or blocks(p, "python")], ids=label
)
def test_documented_commands_and_code(page, beside_examples, cli):
    for command in commands(page):
        ran = cli(*command)
        assert ran.code == 0, f"{shlex.join(command)}: {ran.err}"
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, names)


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
