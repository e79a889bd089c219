"""A site's spreadsheet: sheets of AEs, one to a row, and sheets of routes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dcmconf.errors import InvalidInputError
from dcmconf.formats import cells, sheet, tables
from dcmconf.formats.columns import COLUMNS, OWN, Overrides, is_of_routes
from dcmconf.formats.listing import Listing, Memory
from dcmconf.formats.sheet import Sheet
from dcmconf.formats.source import Source
from dcmconf.formats.table_rows import TableReader
from dcmconf.formats.tables import Table
from dcmconf.model.values import squeeze

Corrections = Mapping[str, Sequence[str] | None]
"""Rows to read in place of the file's, or with None to leave out; by `Sheet!7`.

A bare `Sheet` is all of it.
"""


def corrected(candidate: Sheet, corrections: Corrections) -> Sheet:
    rows = [] if candidate.name in corrections else list(candidate.rows)
    for key, row in corrections.items():
        name, _, number = key.rpartition("!")
        if name == candidate.name and number.isdecimal() and 0 < int(number) <= len(rows):
            rows[int(number) - 1] = list(row or ())
    return replace(candidate, rows=rows)


def read(
    source: Source,
    *,
    workbook: bool,
    mapping: Mapping[str, str],
    sheet_name: str | None = None,
    all_sheets: bool = False,
    corrections: Corrections | None = None,
) -> Listing:
    if sheet_name and all_sheets:
        raise InvalidInputError("Give either --sheet or --all-sheets.")
    overrides = Overrides.parse(mapping)
    every = tables.sheets_of(source, overrides, workbook=workbook, named=sheet_name)
    sheets = [corrected(each, corrections or {}) for each in every if each.name != sheet.MEMORY]
    chosen = [each for each in sheets if not (workbook and sheet_name) or each.is_called(sheet_name or "")]
    found = [table for each in chosen if (table := tables.find(source, each, overrides))]
    # One with no header is taken for a table only if there is no other.
    found = [each for each in found if each.is_headed or all_sheets] or found
    if not found:
        raise tables.none_found(source, chosen)
    if len(found) > 1 and not all_sheets:
        raise InvalidInputError(
            f"{source.name} has AEs on the sheets {', '.join(repr(each.sheet.name) for each in found)}. "
            "Choose one with --sheet, or import them together with --all-sheets."
        )
    _require_mapped(found, overrides)
    listing = Listing()
    # A sheet that is skipped or not chosen counts too, so that a sheet gives the same devices either way.
    sited = sum(_lists_devices(each, overrides) for each in every if each.name != sheet.MEMORY) > 1
    for table in found:
        _read_table(table, listing, prefixed=len(found) > 1, site=table.sheet.name.strip() if sited else None)
    for each in every if corrections else ():
        listing.skipped |= _skipped_titles(source, each, overrides, corrections or {})
    if all_sheets:
        read_names = [table.sheet.name for table in found]
        unread = [repr(each.name) for each in sheets if each.rows and each.name not in read_names]
        listing.notes += [f"No AE titles were found on {', '.join(unread)}."] if unread else []
    for each in every:
        if each.name == sheet.MEMORY:
            listing.memory = _memory(source, each, found)
    return listing


def _skipped_titles(
    source: Source, original: Sheet, overrides: Overrides, corrections: Corrections
) -> set[str]:
    try:
        table = tables.find(source, original, overrides)
    except InvalidInputError:  # It may be skipped for just that reason.
        return set()
    if not table or (at := table.header.index.get("title")) is None:
        return set()
    return {
        squeeze(row[at].strip(cells.PADDING))
        for number, row in table.rows()
        if at < len(row)
        and (original.name in corrections or corrections.get(f"{original.name}!{number}", ()) is None)
    }


def _lists_devices(candidate: Sheet, overrides: Overrides) -> bool:
    first = tables.header_row(candidate, overrides)
    if first is None or cells.sheet_status(candidate.name)[0] is not None:
        return False
    if not any(map(any, candidate.rows[first + 1 :])):
        return False
    return not is_of_routes(candidate.rows[first], overrides.of(candidate.name, candidate.rows[first]))


def _require_mapped(found: list[Table], overrides: Overrides) -> None:
    used = {
        key
        for table in found
        for key in overrides.applying(table.sheet.name, table.sheet.rows[table.start - table.is_headed])
    }
    if absent := sorted(overrides.given.keys() - used):
        names = dict.fromkeys(cell for table in found for cell in table.header.cells if cell)
        raise InvalidInputError(
            f"{found[0].place}, row {found[0].start}: --map names {absent[0]!r}, but the columns are: "
            f"{', '.join(names)}."
        )
    for table in found:
        header = table.header
        # Without a column of hosts every row would silently become a mere reservation.
        unknown = [
            repr(cell)
            for number, cell in enumerate(header.cells)
            if cell and header.target(number) == OWN and number not in header.chosen
        ]
        if unknown and not (header.is_of_routes or header.index.keys() & {"host", "ip"}):
            raise InvalidInputError(
                f"{table.place}: no column of hosts. If it is among {', '.join(unknown)}, say "
                "--map 'HEADER=host'; else 'HEADER=ignore'."
            )


def _read_table(table: Table, listing: Listing, *, prefixed: bool = False, site: str | None = None) -> None:
    notes = [*table.header.explain(), *table.sheet.notes]
    if not table.is_headed:
        notes.insert(
            0, "There is no header, so the columns are told from what they hold. See --map '2=title'."
        )
    in_service, rest = cells.sheet_status(table.sheet.name if table.sheet.is_of_workbook else "")
    if in_service is not None:
        site = rest or None
    if in_service is False:
        notes.append("By the sheet's name, all that is on it is retired.")
    elif site and not (table.header.is_of_routes or "institutions" in table.header.index):
        notes.append(f"The site is taken from the sheet's name: {site!r}.")
    listing.notes += [f"Sheet {table.sheet.name!r}: {note}" for note in notes] if prefixed else notes
    reader, first = TableReader(table, listing, is_retired=in_service is False), len(listing.rows)
    for number, row in table.rows():
        reader.read(number, row)
    for each in listing.rows[first:]:
        each.site = site


def rows_of(name: str, table: Sequence[Sequence[str | int]]) -> Listing:
    """Of a table that an export has made."""
    source, listing = Source(name, b""), Listing()
    made = Sheet(name, [list(map(str, row)) for row in table], is_of_workbook=True)
    if found := tables.find(source, made, Overrides({})):
        _read_table(found, listing)
    return listing


def _memory(source: Source, hidden: Sheet, found: list[Table]) -> Memory:
    version, directory, *_ = [*next(iter(hidden.rows), []), "", ""]
    if version != sheet.MEMORY_FORMAT:
        raise InvalidInputError(f"{source.name} was exported by a newer dcmconf; upgrade to import it.")
    stated = {COLUMNS[name].heading for table in found for name in table.header.index if name in COLUMNS}
    stated |= {
        table.header.own_name(number)
        for table in found
        for number in range(len(table.header.cells))
        if table.header.target(number) == OWN
    }
    return Memory(directory, rows_of(source.name, hidden.rows[1:]).rows, stated)
