"""The cells of CSV, TSV and xlsx files, as text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

from dcmconf import files
from dcmconf.errors import DcmconfError, InvalidInputError
from dcmconf.formats import pasted
from dcmconf.formats.source import Source

MAX_SIZE = 32 * files.MEGABYTE
MAX_UNPACKED = 128 * files.MEGABYTE
MAX_ROWS = 25_000
MAX_COLUMNS = 256
HEADER_WITHIN = 50
MEMORY, MEMORY_FORMAT = "dcmconf memory", "format 1"  # A hidden sheet with what an export held.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


class Unreadable(str):
    """A cell whose value cannot be trusted; the text says why. `typed` is what it shows, if anything."""

    typed: str

    def __new__(cls, reason: str, typed: str = "") -> Self:
        cell = super().__new__(cls, reason)
        cell.typed = typed
        return cell


class Struck(Unreadable):
    pass


@dataclass
class Sheet:
    name: str
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    is_of_workbook: bool = False

    def is_called(self, name: str) -> bool:
        return _is_called(self.name, name)


def _is_called(title: str, name: str) -> bool:
    return title.strip().lower() == name.strip().lower()


def _bounded(rows: Iterable[list[str]], name: str) -> list[list[str]]:
    kept: list[list[str]] = []
    # Formatting makes workbooks claim a million empty rows.
    for number, row in enumerate(islice(rows, 1 << 20)):
        if any(row):
            if number >= MAX_ROWS:
                raise InvalidInputError(f"{name} has more than the limit of {MAX_ROWS:,} rows.")
            kept += [*[[]] * (number - len(kept)), row]
    return kept


def _csv_rows(source: Source, text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line, width, odd_quotes = 1, 0, text.count('"') % 2
    try:
        for row in reader:
            if strict and len(row) > MAX_COLUMNS and any(row[MAX_COLUMNS:]):
                raise csv.Error(f"more than the limit of {MAX_COLUMNS} columns")
            # A quote that is never closed swallows the rows after it, with their separators.
            if strict and any(
                cell.partition("\n")[2].count(separator) >= max(width - 1, 1)
                for cell in row
                if "\n" in cell and (odd_quotes or len(row) < width)
            ):
                raise csv.Error("a quotation mark is not closed")
            yield [
                cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in row[:MAX_COLUMNS]
            ]
            line, width = reader.line_num + 1, max(width, len(row))
    except csv.Error as error:
        if strict:
            raise InvalidInputError(f"{source.at(line)}: {error}.") from None


def _unless_struck(cell: str) -> str:
    found = re.fullmatch("~~(.+)~~", cell)
    return (
        Struck(f"struck-through text ({found[1]}); strike the whole row, or delete it", found[1])
        if found
        else cell
    )


def read_csv(source: Source, header_score: Callable[[list[str]], float]) -> Sheet:
    """The separator is the one under which some row looks most like a header."""
    files.require_size(len(source.data), MAX_SIZE, source.name)
    text = source.text()
    if (rows := pasted.rows(text)) is not None:
        return Sheet(
            source.name, _bounded((list(map(_unless_struck, row[:MAX_COLUMNS])) for row in rows), source.name)
        )
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):  # Excel hides this line.
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = max(
            ",;\t|",
            key=lambda each: max(
                map(header_score, islice(_csv_rows(source, text[:200_000], each, False), HEADER_WITHIN)),
                default=0,
            ),
        )
    return Sheet(source.name, _bounded(_csv_rows(source, text, separator, True), source.name))


def _cell_text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        return (
            Unreadable("a formula with no saved result; open and save the workbook")
            if formula.data_type == "f" and cell.data_type not in ("s", "str")
            else ""
        )
    text = _shown(cell)
    if cell.has_style and cell.font.strike:
        reason = f"struck-through text ({value}); strike the whole row, delete it, or take the formatting off"
        return Struck(reason, text)
    return text


def _shown(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the error {value}")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        typed = str(value).removesuffix(" 00:00:00")
        return Unreadable(f"a date or time ({value}); format the cell as text and type it again", typed)
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        zeros = re.fullmatch("0+", cell.number_format or "")  # Shown with leading zeros.
        return str(int(value)).zfill(len(zeros[0]) if zeros else 0)
    return str(value)


def _worksheet(archive: zipfile.ZipFile, values: Any, formulas: Any, name: str) -> Sheet:
    from openpyxl.utils import range_boundaries

    for each in (values, formulas):
        each.reset_dimensions()  # Some programs record a wrong size.
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    rows = _bounded((list(map(_cell_text, row[:MAX_COLUMNS], twin)) for row, twin in pairs), name)
    xml = archive.read(values._worksheet_path)  # openpyxl's streaming reader tells neither merges nor hiding.
    budget = MAX_ROWS * 16
    # A value merged down over several rows belongs to each.
    for merged in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        column, first, _, last = (bound or 0 for bound in range_boundaries(merged.decode()))
        if (
            first <= len(rows)
            and column <= len(rows[first - 1])
            and (budget := budget - min(last, len(rows)) + first) > 0
        ):
            for row in filter(None, rows[first:last]):
                row += [""] * (column - len(row))
                row[column - 1] = rows[first - 1][column - 1]
    hidden = len(re.findall(rb'[<:]row [^<>]*hidden="(?:1|true)"', xml))
    notes = [f"The sheet's {hidden} hidden rows are read like the others."] if hidden else []
    return Sheet(values.title, rows, notes, is_of_workbook=True)


def read_workbook(source: Source, named: str | None) -> list[Sheet]:
    """The sheets that are visible, the one that is named, and what an export remembers."""
    import openpyxl

    files.require_size(len(source.data), MAX_SIZE, source.name)
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInputError(
            f"{source.name} is an old .xls or a password-protected workbook. Save it as plain .xlsx or CSV."
        )
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions that openpyxl drops.
            files.require_size(
                sum(each.file_size for each in archive.infolist()), MAX_UNPACKED, f"{source.name}, unpacked,"
            )
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=each)
                for each in (True, False)
            )
            if named and not any(_is_called(title, named) for title in values.sheetnames):
                titles = ", ".join(repr(title) for title in values.sheetnames if title != MEMORY)
                raise InvalidInputError(f"{source.name} has no sheet {named!r}. It has: {titles}.")
            chosen = [
                sheet
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
                or sheet.title == MEMORY
                or _is_called(sheet.title, named or "")
            ]
            return [_worksheet(archive, sheet, formulas[sheet.title], source.name) for sheet in chosen]
    except DcmconfError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InvalidInputError(
            f"{source.name} is not a readable .xlsx workbook ({str(error)[:100]})."
        ) from None


def write_csv(rows: Iterable[Sequence[str | int]], separator: str = ",") -> bytes:
    """An apostrophe keeps a cell from acting as a formula, and reading takes it off again."""
    stream = io.StringIO()
    # Quoting everything keeps a cell whole in a program that expects another separator.
    csv.writer(stream, delimiter=separator, quoting=csv.QUOTE_ALL).writerows(
        ["'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return stream.getvalue().encode("utf-8-sig")  # Without the mark, Excel takes it for the local code page.


def write_workbook(rows: Sequence[Sequence[str | int]], title: str, directory: str) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for first, value in ((row[0], cell) for row in rows for cell in row if isinstance(cell, str)):
        if ILLEGAL_CHARACTERS_RE.search(value):
            raise InvalidInputError(
                f"A workbook cannot hold the control character in {value[:60]!r}, in the row of "
                f"{str(first)[:60]!r}. Export as CSV."
            )
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet(title)
    sheet.freeze_panes = "A2"
    for index in range(len(rows[0])):
        sheet.column_dimensions[get_column_letter(index + 1)].width = min(
            45, 2 + max(len(str(row[index])) for row in rows)
        )

    def cell(value: str | int, heading: bool) -> Any:
        if isinstance(value, int) or not value:
            return value or None
        made = WriteOnlyCell(sheet, value)
        made.data_type, made.number_format = "s", "@"  # Text, now and when someone edits it.
        if heading:
            made.font = Font(bold=True)
        return made

    for number, row in enumerate(rows):
        sheet.append([cell(value, number == 0) for value in row])
    memory = workbook.create_sheet(MEMORY)
    memory.sheet_state = "veryHidden"
    for row in ([MEMORY_FORMAT, directory], *rows):
        memory.append([cell(value, False) for value in row])
    stream = io.BytesIO()
    workbook.save(stream)
    return stream.getvalue()
