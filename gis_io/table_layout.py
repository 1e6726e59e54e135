"""Which rows of a sheet are its heading and its records, and which are titles and totals."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from ..population.errors import InputError, note
from .dates import is_date
from .headings import UNIT_WORDS, folded, is_known
from .numbers import is_blank, parse_number
from .text_files import Rows

_MOST_TITLE_ROWS = 40
_SAMPLE_ROWS = 100
_TOTAL = re.compile(
    r"((grand|sub|sous)[ -]?)?(totals?|totale?s?|totaux|totais|sum|suma|somme|soma|summe|gesamt"
    r"|mean|average|promedio|moyenne)( (general|geral|of .*|for .*|\(.*\)))?\s*:?",
    re.IGNORECASE,
)
_NAMED_TOTAL = re.compile(r"(sub)?total\b.*|.* total", re.IGNORECASE)
_MEASURE = re.compile(
    r"[NSEWO]?\s*[-+\N{MINUS SIGN}]?\d[\d\s.,:;°º'\"\u2019\u201d\u2032\u2033-]*([NSEWO%]|k?m|ft)?"
    r"|(MULTI)?(POINT|LINESTRING|POLYGON)[ ZM]*\(.*",
    re.IGNORECASE | re.DOTALL,
)


class NotThereError(InputError):
    """A table lacks the records or columns that are wanted, so another sheet may be meant."""


def row_list(numbers: Sequence[int], word: str = "row") -> str:
    """Row numbers for a message.

    >>> row_list([4]), row_list(range(1, 10))
    ('row 4', 'rows 1, 2, 3, 4, 5 and 4 more')
    """
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"{word}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def arrange(rows: Rows, source: str) -> tuple[list[str] | None, Rows]:
    """The heading, if there is one, and the records, all of one width."""
    if not rows:
        raise NotThereError(f"{source} is empty.")
    index = _heading_index(rows)
    if index is None:
        heading, start = None, _first_record(rows)
        titles = rows[:start]
    else:
        heading, start, titles = list(rows[index][1]), index + 1, rows[:index]
        heading[0] = heading[0].removeprefix("#").strip() or heading[0]
        if start + 1 < len(rows) and _is_subheading(heading, rows[start][1], rows[start + 1][1]):
            heading, start = _stacked(heading, rows[start][1]), start + 1
        elif titles and _is_subheading(titles[-1][1], heading, rows[min(start, len(rows) - 1)][1]):
            heading, titles = _stacked(titles[-1][1], heading), titles[:-1]
        if start < len(rows) and _is_units(rows[start][1]):
            units = itertools.zip_longest(heading, rows[start][1], fillvalue="")
            heading = [
                f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name
                for name, unit in units
            ]
            start += 1
    if titles:
        note(f"{source}: {row_list([n for n, _ in titles])} above the table left out as a title.")
    records = _without_extras(rows[start:], None if index is None else rows[index][1], source)
    if not records:
        raise NotThereError(f"{source} has a heading but no records.")
    return _squared(heading, records, source)


def _kind(cell: str) -> str:
    if is_blank(cell):
        return ""
    if parse_number(cell) is not None:
        return "number"
    if is_date(cell):
        return "date"
    # N1 and E12 are names, but N12.5 is a latitude.
    named = re.fullmatch(r"[A-Za-z]\s*-?\d+|\d+[A-Za-z]", cell)
    return "number" if _MEASURE.fullmatch(cell) and not named else "text"


def _filled(cells: Sequence[str]) -> int:
    return len(cells) - cells.count("")


def _heading_index(rows: Rows) -> int | None:
    """The row with most words above columns of values, if the rows before it are not records."""
    sample = [cells[:60] for _, cells in rows[: _MOST_TITLE_ROWS + _SAMPLE_ROWS]]
    kinds = [[_kind(cell) for cell in cells] for cells in sample]
    best, best_score, widest_record = None, (0, 0), 0
    for index, cells in enumerate(sample[:_MOST_TITLE_ROWS]):
        own, filled = kinds[index], _filled(cells)
        below = [
            Counter(filter(None, column)).most_common(1)
            for column in itertools.zip_longest(*kinds[index + 1 :], fillvalue="")
        ]
        usual = [common[0][0] if common else "" for common in below] + [""] * len(cells)
        repeated = set(itertools.chain(*sample[index + 1 : index + 2]))
        score = sum(
            (kind in ("text", "date") and under in ("number", "date") and kind != under)
            or (kind == "text" and is_known(cell) and cell not in repeated)
            for cell, kind, under in zip(cells, own, usual, strict=False)
        )
        numbers = [cell for cell, kind in zip(cells, own, strict=True) if kind == "number"]
        plausible = filled > widest_record and _could_head(numbers, score)
        width = sum(map(bool, usual))
        wide = (2 * filled >= width and (filled > 1 or width < 2 or not cells[0])) or score > 1
        if score and plausible and wide and (score, filled) > best_score:
            best, best_score = index, (score, filled)
        elif (numbers or "date" in own) and not cells[0].endswith(":") and cells[0][:1] != "#":
            widest_record = max(widest_record, filled)
            if widest_record >= max(map(len, sample)):
                break
    if best is None and not any("number" in own or "date" in own for own in kinds):
        return _first_record(rows)  # a table of words alone
    return best


def _could_head(numbers: Sequence[str], words: int) -> bool:
    """Numbers head columns as years, days or distances, which rise or are few beside the words."""
    values = [parse_number(cell) or 0.0 for cell in numbers]
    rising = all(a < b for a, b in itertools.pairwise(values))
    whole = all(cell.isdigit() for cell in numbers)
    return len(numbers) < words or (rising and (len(numbers) > 2 or (whole and words > 1)))


def _first_record(rows: Rows) -> int:
    usual = Counter(_filled(cells) for _, cells in rows[:_SAMPLE_ROWS]).most_common(1)[0][0]
    for index, (_, cells) in enumerate(rows):
        valued = _kind(next(filter(None, cells))) == "number" and _filled(cells) > 1
        if (_filled(cells) >= usual or valued) and not cells[0].startswith("# "):
            return index
    return 0


def _is_subheading(upper: Sequence[str], lower: Sequence[str], record: Sequence[str]) -> bool:
    """Whether two rows are one heading of merged cells: each names what the other skips."""
    if min(_filled(upper), _filled(lower)) < 2 or (upper[0] and lower[0]):
        return False
    if any(_kind(cell) in ("number", "date") for cell in (*upper, *lower)):
        return False
    cells = list(itertools.zip_longest(upper, lower, record, fillvalue=""))
    return (
        any(above and not below and value for above, below, value in cells)
        and any(below and not above and _kind(value) == "number" for above, below, value in cells)
        and not _is_units(lower)
    )


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The lower heading, after the one that spans it if it does not stand alone."""
    heading, group = [], ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        group = above or group
        alone = is_known(below) and lower.count(below) == 1
        heading.append(above if not below else below if alone else f"{group} {below}".strip())
    return heading


def _is_units(cells: Sequence[str]) -> bool:
    units = {*UNIT_WORDS, "%", "°", "decimal degrees", "days", "1/day", "m2/day"}
    units |= {"-", "$", "€", "£", "n", "no."}
    return all(
        folded(cell) in units or re.fullmatch(r"[(\[][^)\]]*[a-zA-Z%°-][^)\]]*[)\]]", cell)
        for cell in cells
        if cell
    )


def _is_total(label: str, cells: Sequence[str], gaps: bool) -> bool:
    """A place may be called Total or Soma too, but then its row is as full as the others."""
    if not _TOTAL.fullmatch(label):
        return gaps and bool(_NAMED_TOTAL.fullmatch(label))
    others = [folded(cell) for cell in cells if cell != label and _kind(cell) in ("text", "date")]
    return gaps or all(cell in ("all", "todos", "todas", "tous", "total") for cell in others)


def _without_extras(rows: Rows, heading: list[str] | None, source: str) -> Rows:
    """Leave out totals, remarks and a heading that is repeated."""
    sample = [cells for _, cells in rows[:_SAMPLE_ROWS]]
    usual = Counter(map(_filled, sample)).most_common(1)[0][0] if sample else 0
    columns = itertools.zip_longest(*sample, fillvalue="")
    always = [i for i, column in enumerate(columns) if _filled(column) >= 0.8 * len(sample)]
    kept: Rows = []
    extras: Rows = []
    after_total = False
    for row in rows:
        cells = row[1]
        label = cells[0] or next(filter(None, cells))
        if label[0].isdigit():
            kept.append(row)
            after_total = False
            continue
        gaps = "" in cells and any(i >= len(cells) or not cells[i] for i in always)
        total = _is_total(label, cells, gaps)
        after_total = total or (after_total and gaps and row[0] >= rows[-1][0] - 5)
        alone = usual > 1 and _filled(cells) == 1 and _kind(label) == "text"
        remark = label.startswith(("# ", "```")) or (
            alone and (len(label.split()) > 2 or label[0] == "#")
        )
        (extras if after_total or remark or cells == heading else kept).append(row)
    if extras:
        labels = ", ".join(repr(next(filter(None, cells))[:30]) for _, cells in extras[:3])
        note(
            f"{source}: {row_list([n for n, _ in extras])} ({labels}) left out as totals, "
            "remarks or repeated headings."
        )
    return kept


def _squared(heading: list[str] | None, rows: Rows, source: str) -> tuple[list[str] | None, Rows]:
    widths = Counter(len(cells) for _, cells in rows)
    if heading is not None:
        if set(widths) == {len(heading) + 1} and all(
            cells[0] == str(index) and cells[-1] for index, (_, cells) in enumerate(rows, 1)
        ):
            heading = ["", *heading]  # R leaves its row names without a heading
        width = len(heading)
    else:
        width = max(widths, key=lambda size: (widths[size], size))
    for number, cells in rows if set(widths) != {width} else ():
        if any(cells[width:]):
            raise InputError(
                f"{source} row {number} has {len(cells)} cells but the table has {width} columns. "
                "If a cell holds the delimiter, as with a decimal comma, put it in quotation marks."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    return heading, rows
