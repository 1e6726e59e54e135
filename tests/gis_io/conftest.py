import warnings

import pytest

from sitscape.population.errors import SitscapeWarning


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="traps.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(autouse=True)
def notes():
    """A function that gives every note so far as one text. Any other warning is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        warnings.simplefilter("always", SitscapeWarning)
        yield lambda: " ".join(str(warning.message) for warning in caught)
