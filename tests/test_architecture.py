import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from sitscape.studies.registry import COMMANDS, load_study

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "population": set(),
    "spatial": {"population"},
    "pde": {"population", "spatial"},
    "agents": {"population", "spatial"},
    "gis_io": {"population", "spatial"},
    "studies": {"population", "spatial", "pde", "agents", "gis_io"},
}


def nodes(package):
    for path in sorted((ROOT / package).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.name, node


def imported(node):
    if isinstance(node, ast.Import):
        return [(0, alias.name.split(".")[0]) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        names = [node.module] if node.module else [alias.name for alias in node.names]
        return [(node.level, name.split(".")[0]) for name in names]
    return []


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way_and_are_relative(package):
    for file, node in nodes(package):
        for level, name in imported(node):
            assert (level, name) != (0, "sitscape"), file
            assert level < 2 or name in MAY_IMPORT[package], f"{package}/{file} imports {name}"


@pytest.mark.parametrize("package", sorted(MAY_IMPORT["studies"]))
def test_only_studies_print_or_draw_and_only_gis_io_opens_gis_files(package):
    banned = {"matplotlib", "rich", "click"} | (set() if package == "gis_io" else {"pyogrio"})
    for file, node in nodes(package):
        assert not banned & {name for level, name in imported(node) if not level}, file
        assert not (isinstance(node, ast.Name) and node.id == "print"), file


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_every_public_name_loads_and_is_in_the_api_page(package):
    module = import_module(f"sitscape.{package}")
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert f"`{name}`" in page, name


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_explained(command, cli):
    assert all(field.description for field in load_study(command).model.model_fields.values())
    shown = cli(*command.split(), "--help")
    assert shown.code == 0 and "--json" in shown.out and "--out" in shown.out


def test_help_loads_nothing_slow():
    script = (
        "import sys\n"
        "from sitscape.studies.registry import COMMANDS, load_study\n"
        "[load_study(name) for name in COMMANDS]\n"
        "slow = 'scipy pandas numba matplotlib shapely pint pyproj rasterio mesa'.split()\n"
        "print(*[name for name in slow if name in sys.modules])"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert loaded.stdout.split() == []
