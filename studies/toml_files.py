"""Study and species files, however an editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from ..population.errors import InputError, note

FORMAT_VERSION = 1

_MAX_BYTES = 10_000_000
_PLAIN = str.maketrans(
    {
        "\N{LEFT DOUBLE QUOTATION MARK}": '"',
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
        "\N{LEFT SINGLE QUOTATION MARK}": "'",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{NO-BREAK SPACE}": " ",
    }
)
_WINDOWS_PATH = re.compile(r'"([^"\'\n]*(?<!\\)\\(?!\\)[^"\'\n]*\.[A-Za-z]{3,7})"')


def read_toml(path: Path) -> dict[str, Any]:
    """The file's keys, less `format_version`, which is checked."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES // 10**6} MB, so it is not a TOML study file."
        )
    text = re.sub(r"\r+\n?", "\n", _decode(path)).rstrip("\x1a")
    # In "data\new.csv" TOML would read a line break.
    text = _WINDOWS_PATH.sub(r"'\1'", text)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        try:
            values = tomllib.loads(text.translate(_PLAIN))
        except tomllib.TOMLDecodeError:
            raise InputError(
                f"{path} is not valid TOML: {error}. Write one `key = value` a line, with a "
                "decimal point in numbers and quotes round text and units."
            ) from None
    version = values.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {version}, and this sitscape reads {FORMAT_VERSION}. "
            "Upgrade sitscape."
        )
    return values


def _decode(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        note(f"{path.name} is not UTF-8 and was read as Windows-1252.")
        return data.decode("cp1252", errors="replace")
