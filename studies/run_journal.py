"""Finished runs on disk, so that an interrupted sweep resumes."""

import json
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

_FOLDER = ".sitscape-runs"


class Journal:
    """One checksummed line a run. With no `folder`, nothing is kept.

    Each journal appends to a new file and reads all those of its `identity`, so two commands
    never write to one file, and nothing is ever added after a torn line.
    """

    def __init__(self, folder: Path | None, identity: str) -> None:
        self._folder = folder and folder / _FOLDER
        self._identity = identity
        self._file: IO[bytes] | None = None

    def read(self) -> Iterator[tuple[str, Any]]:
        for path in sorted(self._folder.glob(f"{self._identity}-*.log")) if self._folder else ():
            with path.open("rb") as lines:
                for line in lines:
                    checksum, _, text = line.rstrip().partition(b" ")
                    if text and checksum == b"%08x" % zlib.crc32(text):
                        key, record = json.loads(text)
                        yield key, record

    def add(self, key: str, record: Any) -> None:
        if self._folder is None:
            return
        if self._file is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._file = (self._folder / f"{self._identity}-{uuid.uuid4().hex}.log").open("xb")
        text = json.dumps([key, record]).encode()
        self._file.write(b"%08x %b\n" % (zlib.crc32(text), text))
        self._file.flush()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
