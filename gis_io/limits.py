"""The largest inputs that are read. Past a limit the refusal comes before the work."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..population.errors import InputError

MAX_ROWS = 1_000_000
MAX_TABLE_CELLS = 20_000_000
MAX_TEXT_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ARCHIVE_MEMBERS = 2_000
MAX_RASTER_CELLS = 4_000_000
MAX_WINDOW_CELLS = 2_000_000_000


def require_within(source: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{source} is too large: it has {size:,} {what}, and the limit is {limit:,}. "
            "Export only the part that covers the site."
        )


def local_file(path: str | Path) -> Path:
    """The absolute path of a file on disk; an address or one of GDAL's virtual paths is not one."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"There is no file {path}.")
    if file.is_file() and not file.stat().st_size:
        raise InputError(f"{file.name} is empty.")
    return file.absolute()


def first_bytes(path: Path, count: int = 4096) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    with path.open("rb") as file:
        return file.read(count)


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip file within the limits. No member unpacks to more than its stated size."""
    import zlib

    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            require_within(path.name, len(members), MAX_ARCHIVE_MEMBERS, "files")
            unpacked = sum(member.file_size for member in members)
            require_within(path.name, unpacked, MAX_UNPACKED_BYTES, "bytes when unpacked")
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{path.name} needs a password. Unpack it first.")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Get a new copy.") from None
