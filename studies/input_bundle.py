"""A sweep's input files: hashed, watched for changes, and copied to workers on other machines."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..population.errors import InputError
from .inputs import input_files
from .outputs import sha256

MOST_SHIPPED_BYTES = 500_000_000


class _FileName(str):
    """A path as text: a Windows `Path` could not be unpickled on a Linux worker."""


@dataclass
class Shipment:
    """Files by their names at home. With none, a worker reads the originals."""

    contents: dict[str, bytes] = field(default_factory=dict)
    root: Path | None = None

    def locate(self, named: Any) -> Any:
        """In a worker: what `name_files` gave, with the paths that the files have here."""
        if self.contents and self.root is None:
            root = Path(tempfile.mkdtemp()).resolve()  # it goes with the worker's scratch folder
            for name, content in self.contents.items():
                _under(root, name).parent.mkdir(parents=True, exist_ok=True)
                _under(root, name).write_bytes(content)
            self.root = root
        return _swap(named, _FileName, lambda x: _under(self.root, x) if self.root else Path(x))

    def as_at_home(self, text: str) -> str:
        """A message with the user's own paths in it, as a local run would give it."""
        return text.replace(str(self.root), "") if self.root else text

    def all_at_home(self, texts: Iterable[str]) -> list[str]:
        return [self.as_at_home(text) for text in texts]


class Bundle:
    """The files that a sweep's runs read, as they were when it first met them."""

    def __init__(self) -> None:
        self._groups: dict[Path, dict[str, str]] = {}
        self._stamps: dict[Path, tuple[int, int] | None] = {}

    @property
    def files(self) -> list[Path]:
        return sorted(self._stamps)

    def add(self, inputs: Any) -> dict[str, str]:
        """Take in every file that some inputs name, companions too, and give their hashes."""
        named: list[Path] = []
        _swap(inputs, Path, named.append)
        hashes: dict[str, str] = {}
        for path in named:
            if path not in self._groups:
                files = sorted(input_files(path))
                self._stamps = {file: _stamp(file) for file in files} | self._stamps
                self._groups[path] = {str(file): sha256(file) for file in files}
            hashes |= self._groups[path]
        return hashes

    def holds(self, hashes: Mapping[str, str]) -> bool:
        """Whether some files are still as `add` once found them."""
        paths = [Path(name) for name in hashes]
        return all(path.is_file() for path in paths) and self.add(paths) == hashes

    def require_unchanged(self) -> None:
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                raise InputError(
                    f"{path} changed during the sweep, so its runs would not be comparable. "
                    "Run the sweep again."
                )

    def ship(self) -> Shipment:
        sizes = {path: path.stat().st_size for path in self.files}
        if (total := sum(sizes.values())) > MOST_SHIPPED_BYTES:
            raise InputError(
                f"The input files come to {total / 1e6:,.0f} MB, and at most "
                f"{MOST_SHIPPED_BYTES / 1e6:,.0f} MB are sent to a cluster. Clip "
                f"{max(sizes, key=sizes.__getitem__)} to the site, or leave out --scheduler."
            )
        return Shipment({path.as_posix(): path.read_bytes() for path in self.files})


def name_files(inputs: Any) -> Any:
    """Inputs that can be sent to any worker, where `Shipment.locate` restores them."""
    return _swap(inputs, Path, lambda path: _FileName(path.as_posix()))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _under(root: Path, name: str) -> Path:
    """The folders are mirrored, so that a file that names its neighbour still finds it."""
    return root / name.replace(":", "", name[1:2] == ":").lstrip("/")


def _swap(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, BaseModel):
        swapped = {key: _swap(item, kind, change) for key, item in value}
        copy = value.model_copy()
        copy.__dict__.update(swapped)  # `update=` would mark every field as given
        return copy
    if type(value) is dict:
        return {key: _swap(item, kind, change) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_swap(item, kind, change) for item in value)
    return value
