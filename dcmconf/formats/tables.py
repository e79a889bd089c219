"""Finds the table on each sheet: where its header is, or what its columns hold if it has none."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dcmconf.errors import InvalidInputError
from dcmconf.formats import cells, columns, sheet
from dcmconf.formats.columns import Header, Overrides
from dcmconf.formats.sheet import Sheet
from dcmconf.formats.source import Source
from dcmconf.model import values

_HOST = re.compile(r"(\d{1,3}(\.\d{1,3}){3}|[a-z][\w-]*(\.[\w-]+)+\.[a-z]+)(:\d+)?", re.IGNORECASE)
_SHAPES: dict[str, Callable[[str], object]] = {
    "host": lambda cell: _HOST.fullmatch(cell) or cells.DYNAMIC.fullmatch(cell),
    "port": lambda cell: cell.isdecimal() and 100 <= int(cell[:6]) <= 65535,
    "title": lambda cell: re.fullmatch(r"(?=.*[A-Z])[A-Z0-9_-]{1,16}", cell),
}


@dataclass
class Table:
    """`start` is the index of its first row of data."""

    sheet: Sheet
    place: str
    header: Header
    start: int
    is_headed: bool

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Those that are filled, by their number from 1. A header that is repeated is none of them."""
        heading = list(map(columns.plain, filter(None, self.header.cells)))
        for number, row in enumerate(self.sheet.rows[self.start :], self.start + 1):
            filled = [cell for cell in row if cell.strip(cells.PADDING)]
            if filled and (len(filled) != len(heading) or list(map(columns.plain, filled)) != heading):
                yield number, row


def _is_data(row: list[str]) -> bool:
    return any(_HOST.fullmatch(cell.strip()) for cell in row) and sum(map(bool, row)) > 1


def sheets_of(
    source: Source, overrides: Overrides, *, workbook: bool, named: str | None = None
) -> list[Sheet]:
    if workbook:
        return sheet.read_workbook(source, named)

    def likeness(row: list[str]) -> float:
        return columns.score(row, overrides.of(source.name, row)) or _is_data(row) / 2

    return [sheet.read_csv(source, likeness)]


def place_of(source: Source, candidate: Sheet) -> str:
    return f"{source.name}, sheet {candidate.name!r}" if candidate.is_of_workbook else source.name


def header_row(candidate: Sheet, overrides: Overrides) -> int | None:
    rows = candidate.rows[: sheet.HEADER_WITHIN]
    scores = [columns.score(row, overrides.of(candidate.name, row)) for row in rows]
    return scores.index(max(scores)) if any(scores) else None


def find(source: Source, candidate: Sheet, overrides: Overrides) -> Table | None:
    place, first = place_of(source, candidate), header_row(candidate, overrides)
    if first is not None and not _is_data(candidate.rows[first]):
        row = candidate.rows[first]
        header = Header.read(row, overrides.of(candidate.name, row), f"{place}, row {first + 1}")
        return Table(candidate, place, header, first + 1, is_headed=True)
    filled = [
        number for number, row in enumerate(candidate.rows[: sheet.HEADER_WITHIN]) if sum(map(bool, row)) > 1
    ]
    if not filled or not _is_data(candidate.rows[filled[0]]):
        return None
    rows = [row for row in candidate.rows[filled[0] : filled[0] + 200] if any(row)]
    chosen = _by_content(rows, overrides.of(candidate.name, rows[0]))
    if "title" not in chosen.values():
        return None
    names = [f"Column {number + 1}" for number in range(max(map(len, rows)))]
    return Table(candidate, place, Header.read(names, chosen, place), filled[0], is_headed=False)


def _by_content(rows: list[list[str]], chosen: dict[int, str]) -> dict[int, str]:
    """A field gets a column only if just one fits it."""
    chosen, width = dict(chosen), max(map(len, rows))
    filled = [[row[at].strip() for row in rows if at < len(row) and row[at].strip()] for at in range(width)]
    for field, fits in _SHAPES.items():
        free = [at for at in range(width) if at not in chosen and filled[at] and all(map(fits, filled[at]))]
        if field == "title":  # Unlike modalities, they do not repeat.
            free = [at for at in free if len({*filled[at]}) == len(rows)]
        if (
            len(free) == 1
            and field not in chosen.values()
            and (field != "host" or "ip" not in chosen.values())
        ):
            chosen[free[0]] = field
    is_named = len(filled[0]) == len(rows) and all(
        len(cell) <= values.MAX_NAME and not cell.isdecimal() for cell in filled[0]
    )
    if is_named and 0 not in chosen and "name" not in chosen.values():
        chosen[0] = "name"
    return chosen


def none_found(source: Source, sheets: list[Sheet]) -> InvalidInputError:
    rows = (row for each in sheets for row in each.rows[: sheet.HEADER_WITHIN])
    widest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    advice = "--map '2=title', by its number" if _is_data(widest) else "--map 'HEADER=title'"
    return InvalidInputError(
        f"{source.name}: no header with a column of AE titles in the first {sheet.HEADER_WITHIN} rows; "
        f"found {', '.join(widest)[:200]!r}. Name the column with {advice}."
    )
