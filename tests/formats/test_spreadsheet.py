import csv
import datetime
import io
import unicodedata
import zipfile
from pathlib import Path

import openpyxl
import pytest

from dcmconf import ConflictError, InvalidInputError
from tests.support import programs
from tests.support.sites import Site, write

CLEAN = (programs.REPOSITORY / "examples/inventory.csv").read_text()
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def workbook(rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def table(rows, separator=","):
    return "\n".join(separator.join(row) for row in rows)


def imported(data, name="a.csv", **options):
    with Site.in_file(f"{len(list(Path().glob('*.ldif')))}.ldif").connect() as directory:
        directory.import_file(write(name, data), **options)
        return directory.export()


NUMERIC = [[int(cell) if cell.isdigit() else cell or None for cell in row] for row in ROWS]
MERGED = [[None, *row[1:]] if number == 3 else row for number, row in enumerate(NUMERIC)]
VARIANTS = {
    "decomposed.csv": unicodedata.normalize("NFD", CLEAN),
    "words.csv": CLEAN.replace(",WSD,", ",Workstation,")
    .replace(",DX,", ",dx,")
    .replace("XA_02,,", "XA_02,TBD,"),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.txt": table(ROWS, "\t").encode("utf-16"),
    "cp1252.csv": CLEAN.encode("cp1252"),
    "semicolons.csv": table(ROWS, ";"),
    "tabs.tsv": table(ROWS, "\t"),
    "sep.csv": "sep=;\r\n" + table(ROWS, ";"),
    "padded.csv": table(ROWS, " , "),
    "title.csv": "AE titles, as of March\n\n" + CLEAN,
    "blank-rows.csv": CLEAN.replace("\n", "\r\n,,,,,,,\r\n\r\n"),
    "reversed.csv": table([row[::-1] for row in ROWS]),
    "floats.csv": CLEAN.replace(",104,", ",104.0,").replace("11112", '"11,112"'),
    "headers.csv": table(
        [
            ["NAME", "aet", "Hostname", "Port (TCP)", "type", "Manufacturer", "model name", "Location"],
            *ROWS[1:],
        ]
    ),
    "host-and-port.csv": table([[*row[:2], ":".join(filter(None, row[2:4])), *row[4:]] for row in ROWS]),
    "repeated-header.csv": table([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "password.csv": table([[*row, "x" if number else "Service PIN"] for number, row in enumerate(ROWS)]),
    "total.csv": CLEAN + "Total,,,,,,,\nTotal devices:,9,,,,,,\n# checked in March,,,,,,,\n",
    "nulls.tsv": table([[cell or "\\N" for cell in row] for row in ROWS], "\t"),
    "markdown.md": "\n".join(
        f"| {' | '.join(row)} |"
        for row in (ROWS[0], ["---"] * 8, *([f"**{r[0]}**", f"`{r[1]}`", *r[2:]] for r in ROWS[1:]))
    ),
    "confluence.txt": "\n".join(
        [f"||{'||'.join(ROWS[0])}||", *(f"| {' | '.join(row)} |" for row in ROWS[1:])]
    ),
    "mediawiki.txt": "\n|-\n".join(['{| class="wikitable"', *("| " + " || ".join(row) for row in ROWS)])
    + "\n|}",
    "psql.txt": table([ROWS[0], ["-----+-----"], *ROWS[1:], ["(9 rows)"]], " | "),
    "mysql.txt": "+---+\n"
    + "\n+---+\n".join(f"| {' | '.join(row)} |" for row in ROWS)
    + "\n9 rows in set (0.00 sec)",
    "sqlcmd.txt": table(
        [[cell.ljust(30) for cell in row] for row in (ROWS[0], ["-" * 30] * 8, *ROWS[1:])], " "
    ),
    "numbers.xlsx": workbook(NUMERIC),
    "offset.xlsx": workbook([["Inventory"], [], *([None, *row] for row in NUMERIC)]),
    "second-sheet.xlsx": workbook(
        NUMERIC, lambda book: book.create_sheet("Read me", 0).append(["Ask IT first"])
    ),
    "merged.xlsx": workbook(MERGED, lambda book: book.active.merge_cells("A3:A4")),
    "misnamed.csv": workbook(NUMERIC),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_ordinary_variants_give_the_same_directory(name):
    assert imported(VARIANTS[name], name) == imported(CLEAN)


def test_rows_group_by_name_else_by_host_and_a_bare_title_is_a_reservation(directory):
    plan = directory.import_file(
        write(
            "a.csv",
            "Name,AET,IP,Port,Owner\nCT,A,10.0.0.1,1,x\n,B,10.0.0.1,2,\n,C,10.0.0.2,1,\n,D,10.0.0.2,1,\n,E,,,\n",
        )
    )
    assert {each.title: each.device for each in directory.titles()} == {
        "A": "CT",
        "B": "CT",
        "C": "10.0.0.2",
        "D": "10.0.0.2",
        "E": None,
    }
    assert len(directory.device("10.0.0.2").connections) == 1
    assert plan.notes == [
        "Columns: 'Name' as name, 'AET' as title, 'IP' as ip, 'Port' as port.",
        "Kept as the devices' own fields: 'Owner'.",
    ]


def test_every_bad_row_is_reported_and_nothing_is_written_unless_they_are_skipped(directory):
    path = write(
        "a.csv", "AET,Host,Port\nGOOD,a,1\nWAY_TOO_LONG_A_TITLE,b,1\n\nP,c,99999\nGOOD,d,1\n,e,1\nQ,f:1,2\n"
    )
    with pytest.raises(InvalidInputError) as caught:
        directory.import_file(path)
    assert [problem.split(", ")[1].split(":")[0] for problem in caught.value.problems] == [
        "row 3",
        "row 5",
        "row 6",
        "row 7",
        "row 8",
    ]
    assert "duplicate of row 2" in caught.value.problems[2] and not directory.titles()
    directory.import_file(path, skip_invalid=True)
    assert [each.title for each in directory.titles()] == ["GOOD"]


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.csv", "Knoten,Rechner\nA,h\n", "no header with a column of AE titles"),
        ("a.csv", "AET,IP,Port\nA,TBD,104\n", "a port but no host"),
        ("a.csv", "AET,IP\nTBD,h\n", "title is missing"),
        (
            "a.xlsx",
            workbook(
                NUMERIC, lambda book: setattr(book.active["B2"], "font", openpyxl.styles.Font(strike=True))
            ),
            "struck-through",
        ),
        ("a.ldif", "\n", "is empty"),
        ("a.csv", "AET,Rechner\nA,h\n", "no column of hosts"),
        ("a.csv", "AET,AE Title,Host\nA,B,h\n", "could each be the title"),
        ("a.csv", 'AET,Host,Port\n"A,h,1\nB,i,1\n', "line 2: a quotation mark"),
        ("a.csv", "AET,Host\nA,h,1\n", "more cells than the header"),
        ("a.xls", b"\xd0\xcf\x11\xe0....", "old .xls"),
        ("a.xlsx", b"PK\x03\x04junk", "not a readable"),
        ("a.xlsx", workbook([["AET", "Host"], [datetime.date(2024, 3, 1), "h"]]), "row 2.*a date"),
        ("a.xlsx", workbook([["AET", "Host"], ["=A1", "h"]]), "formula with no saved result"),
        (
            "a.xlsx",
            workbook(NUMERIC, lambda book: book.copy_worksheet(book.active)),
            "Choose one with --sheet",
        ),
        ("a.csv", "AET\n" + "A\n" * 25_001, "limit of 25,000 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_ambiguous_names_its_cause(name, data, cause):
    with pytest.raises(InvalidInputError, match=cause):
        imported(data, name)


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused():
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/big.xml", bytes(130 << 20))
    with pytest.raises(InvalidInputError, match="unpacked"):
        imported(stream.getvalue(), "a.xlsx")


def test_columns_and_sheet_can_be_chosen():
    foreign = CLEAN.replace("AE Title", "Knoten").replace("IP Address", "Rechner")
    assert imported(foreign, columns={"knoten": "aet", "Rechner": "host"}) == imported(CLEAN)
    two = workbook(NUMERIC, lambda book: book.create_sheet("Old").append(["AET"]))
    assert imported(two, "a.xlsx", sheet="sheet") == imported(CLEAN)


def test_a_new_address_changes_the_connection_and_nothing_else(hospital):
    plan = hospital.import_file(write("a.csv", "Device,AET,Host,Port\nCT Radiology,CT_01,10.0.0.9,104\n"))
    assert plan.lines() == [
        "~ connection 'dicom' of 'CT Radiology': host 'ct1.hospital.example' -> '10.0.0.9'"
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda each: each.import_file(write("a.csv", "AET,Host,Port\nUS_01,us1.hospital.example,104\n")),
        lambda each: each.import_file(
            write(
                "a.yaml", "{name: Ultrasound Obstetrics, host: us1.hospital.example, port: 104, aet: US_01}"
            )
        ),
        lambda each: each.set_device("Ultrasound Obstetrics", port=104),
    ],
)
def test_an_ae_that_gets_its_first_port_can_be_called(file_hospital, change):
    change(file_hospital)
    assert str(file_hospital.resolve("US_01").endpoints[0]) == "us1.hospital.example:104"


def test_a_title_that_another_device_holds_is_a_conflict(hospital):
    with pytest.raises(ConflictError, match="row 2: AE title 'PACS' is taken by device 'Main Archive'"):
        hospital.import_file(write("a.csv", "AET,Host,Port\nPACS,elsewhere,104\n"))


@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx"])
def test_an_export_imports_unchanged_and_holds_no_formula(file_hospital, kind):
    file_hospital.provision(
        "=cmd|' /C calc'!A0",
        host="h",
        port=1,
        title="@SUM(1)",
        description="+1",
        manufacturer="'-2",
        peers=["A,B"],
        types=["X/Y"],
    )
    file_hospital.provision("0123", host="h", title="-")
    file_hospital.reserve("SPARE")
    path = write(f"out.{kind}", file_hospital.export(kind))
    assert len(file_hospital.import_file(path, prune=True)) == 0
    with Site.in_file("empty.ldif").connect() as other:
        other.import_file(path)
        assert other.export("csv") == file_hospital.export("csv")
    if kind == "xlsx":
        assert {cell.data_type for row in openpyxl.load_workbook(path).active for cell in row} == {"s", "n"}
    else:
        cells = [
            cell
            for row in csv.reader(
                io.StringIO(path.read_text("utf-8-sig")), delimiter="\t" if kind == "tsv" else ","
            )
            for cell in row
        ]
        assert "'@SUM(1)" in cells and not any(cell.startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_export_revives_nothing_and_keeps_values_that_look_like_placeholders(file_site, kind, caplog):
    site = """
        reserved_titles: ["??"]
        devices:
        - name: A
          serial_number: N/A
          connections: [{name: old, host: old, port: 1, installed: false}, {name: new, host: new, port: 1}]
          aes: [{title: TBD, description: "-"}, {title: OLD, installed: false}]
    """
    directory, other = file_site.connect(), Site.in_file("other.ldif").connect()
    directory.import_file(write("site.yaml", site))
    path = write(f"out.{kind}", directory.export(kind))
    assert "Left out old:1 of AE 'TBD'" in caplog.text
    assert len(directory.import_file(path, prune=True)) == 0
    other.import_file(path)
    device = other.device("A")
    assert (device.serial_number, device.ae("TBD").description) == ("N/A", "-")
    assert [each.host for each in other.resolve("TBD").endpoints] == ["new"]
    assert device.ae("OLD").installed is False and other.reservation("??")
