"""The output folder: files appear whole or not at all, and only over sitscape's own."""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..population.errors import InputError

_MANIFEST = ".sitscape-outputs.json"
_PARTIAL = ".sitscape-partial-"


@dataclass(frozen=True)
class Destination:
    """`folder` is where the outputs go; what a study writes in `staging` moves there at its end."""

    folder: Path
    staging: Path


_current: ContextVar[Destination | None] = ContextVar("destination", default=None)


def destination() -> Destination | None:
    """Where the running study's files go, for one that streams them; None without `--out`."""
    return _current.get()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def staged(folder: Path | None) -> Iterator[Destination | None]:
    """A place to write that leaves no trace unless `publish` is called."""
    token = _current.set(None)
    try:
        if folder is None:
            yield None
            return
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--out {folder} is a file. Name a folder.")
        # Refuse now what would be refused after a long run.
        with _locked(folder):
            for name in ("summary.json", "report.html"):
                _require_own(folder, name, _read_manifest(folder))
            _clear_abandoned(folder)
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            work = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder))
            try:
                with _locked(work):
                    (work / "new").mkdir()
                    _current.set(Destination(folder, work / "new"))
                    yield _current.get()
            finally:
                shutil.rmtree(work, ignore_errors=True)
        finally:
            for path in created:
                with suppress(OSError):  # it holds the outputs
                    path.rmdir()
    finally:
        _current.reset(token)


def publish(target: Destination, study: str, inputs: Collection[Path]) -> None:
    """Move the staged files in, and drop what an earlier run of this study left over."""
    with _locked(target.folder):
        _publish(target.folder, target.staging, study, inputs)


def _publish(folder: Path, staging: Path, study: str, inputs: Collection[Path]) -> None:
    earlier = _read_manifest(folder)
    written = {
        path.relative_to(staging).as_posix(): {"sha256": sha256(path), "study": study}
        for path in sorted(staging.rglob("*"))
        if path.is_file()
    }
    for name, entry in written.items():
        path = folder / name
        if path.is_file() and sha256(path) == entry["sha256"]:
            continue
        if path.resolve() in inputs:
            raise InputError(f"{path} is an input of this run. Give another folder to --out.")
        _require_own(folder, name, earlier)
    stale = [
        name
        for name, entry in earlier.items()
        if name not in written
        and entry["study"] == study
        and _is_own(folder, name, earlier)
        and (folder / name).resolve() not in inputs
    ]
    kept = {name: entry for name, entry in earlier.items() if name not in stale}
    (staging / _MANIFEST).write_text(json.dumps(kept | written, indent=1), encoding="utf-8")
    _swap(folder, staging, [*written, _MANIFEST], stale)


def _swap(folder: Path, staging: Path, names: list[str], stale: list[str]) -> None:
    old = staging.with_name("old")
    moves = [(folder / name, old / name) for name in names + stale if (folder / name).exists()]
    moves += [(staging / name, folder / name) for name in names]
    done = []
    with _uninterrupted():
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                os.replace(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                os.replace(target, source)
            raise


@contextmanager
def _locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a folder against other commands; False where it is taken or cannot be locked."""
    with ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except (ImportError, OSError):
            held = False
        yield held


def _clear_abandoned(folder: Path) -> None:
    """Remove the staging of a killed command, unless it holds earlier outputs moved aside."""
    for work in folder.glob(f"{_PARTIAL}*"):
        with _locked(work, wait=False) as abandoned:
            if abandoned and (work / "new").exists() and not (work / "old").exists():
                shutil.rmtree(work, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {s: signal.signal(s, signal.SIG_IGN) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        listed = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return {
            name: {"sha256": entry["sha256"], "study": entry["study"]}
            for name, entry in listed.items()
            if (folder / name).resolve().is_relative_to(folder.resolve())
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _is_own(folder: Path, name: str, manifest: dict[str, Any]) -> bool:
    path = folder / name
    return name in manifest and path.is_file() and sha256(path) == manifest[name]["sha256"]


def _require_own(folder: Path, name: str, manifest: dict[str, Any]) -> None:
    if os.path.lexists(folder / name) and not _is_own(folder, name, manifest):
        cause = "has changed since sitscape wrote it" if name in manifest else "is not sitscape's"
        raise InputError(
            f"{folder / name} {cause}, and would be overwritten. "
            "Move it, or give another folder to --out."
        )
