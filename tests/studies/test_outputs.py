import errno
import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from sitscape.studies import runner
from sitscape.studies.inputs import SpeciesInput
from sitscape.studies.registry import Study
from sitscape.studies.result import ReportTable, Result

HOSTILE = "<script>alert(1)</script>"


@pytest.fixture
def write(cli, monkeypatch, tmp_path):
    """Run a study that writes the given files into tmp_path/out."""

    def run(files, *flags, study="buffer"):
        writers = {
            name: content if callable(content) else lambda path, text=content: path.write_text(text)
            for name, content in files.items()
        }
        table = ReportTable(HOSTILE, [{HOSTILE: HOSTILE}])
        result = Result(HOSTILE, [HOSTILE], {}, [HOSTILE], tables=[table], files=writers)
        fake = Study(study, SpeciesInput, lambda inputs: replace(result))
        monkeypatch.setattr(runner, "load_study", lambda name: fake)
        return cli("buffer", "--out", tmp_path / "out", *flags)

    return run


def contents(folder):
    return {path.name: path.is_dir() or path.read_bytes() for path in folder.iterdir()}


def full_disk(path):
    path.write_text("half")
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))


def interrupt(path):
    path.write_text("half")
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("failure", "code", "said"), [(full_disk, 2, "No space"), (interrupt, 130, "Interrupted")]
)
def test_a_failed_write_leaves_no_trace(write, tmp_path, failure, code, said):
    assert write({"a.csv": "new", "b.csv": failure}).code == code
    assert not (tmp_path / "out").exists()
    write({"a.csv": "old"})
    before = contents(tmp_path / "out")
    assert said in write({"a.csv": "new", "b.csv": failure}).err
    assert contents(tmp_path / "out") == before


def test_a_failure_while_moving_files_in_is_rolled_back(write, tmp_path, monkeypatch):
    write({"a.csv": "old", "z.csv": "old"})
    before, move = contents(tmp_path / "out"), os.replace

    def held_open(source, target):
        if source.parts[-2:] == ("new", "z.csv"):
            raise PermissionError(errno.EACCES, "In use", str(target))
        move(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    assert write({"a.csv": "new", "z.csv": "new"}).code == 2
    assert contents(tmp_path / "out") == before


def test_only_sitscapes_own_untouched_files_are_replaced(write, tmp_path):
    out = tmp_path / "out"
    write({"a.csv": "old", "stale.csv": "old"})
    (out / "mine.csv").write_text("mine")
    assert "is not sitscape's" in write({"mine.csv": "new"}).err
    assert write({"a.csv": "new"}).code == 0
    assert not (out / "stale.csv").exists()
    assert write({"other.csv": "new"}, study="sweep").code == 0
    (out / "a.csv").write_text("edited")
    assert "has changed" in write({"a.csv": "newer"}).err
    assert [(out / n).read_text() for n in ("a.csv", "mine.csv")] == ["edited", "mine"]


def test_an_input_is_never_overwritten(write, tmp_path):
    write({"species.toml": "death = 0.1"})
    refused = write({"species.toml": "death = 0.2"}, "--species", tmp_path / "out" / "species.toml")
    assert "is an input of this run" in refused.err
    assert (tmp_path / "out" / "species.toml").read_text() == "death = 0.1"


def test_users_text_stays_text_in_the_report(write, tmp_path):
    write({})
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and file size limits")
@pytest.mark.parametrize(
    ("sabotage", "code"),
    [
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))", 2),
        ("report.render_report = lambda *_: os.kill(os.getpid(), signal.SIGTERM)", 130),
        ("report.render_report = lambda *_: os.kill(os.getpid(), signal.SIGKILL)", -9),
    ],
    ids=["no room", "terminated", "killed"],
)
def test_a_real_process_that_fails_while_writing(cli, tmp_path, sabotage, code):
    flags = ["buffer", "--diffusion", "1e4", "--out", str(tmp_path)]
    cli(*flags, "--death", "0.1")
    before = contents(tmp_path)
    script = "import os, resource, signal, sys\nfrom sitscape.studies import cli, report\n"
    script += f"{sabotage}\nsys.exit(cli.main())"
    command = [sys.executable, "-B", "-c", script, *flags, "--death", "0.2"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.returncode == code and "Traceback" not in ran.stderr
    assert before.items() <= contents(tmp_path).items()
    if code == -signal.SIGKILL:
        cli(*flags, "--death", "0.1")
    assert contents(tmp_path) == before
