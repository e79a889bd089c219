"""Workbooks as they are kept, and as they come back from an export."""

import openpyxl
import pytest

from dcmconf import ConflictError, InvalidInputError
from tests.support import inventory
from tests.support.plain_slapd import plain_slapd
from tests.support.sites import Site, write


@pytest.fixture
def kept(file_site):
    with file_site.connect() as directory:
        directory.import_file(inventory.workbook("kept.xlsx"), all_sheets=True)
        yield directory


def test_a_whole_workbook_arrives_and_importing_it_or_its_export_again_changes_nothing(directory):
    plan = directory.import_file(inventory.workbook("kept.xlsx"), all_sheets=True)
    assert len(directory.devices()) == 3 * inventory.EACH + 1
    assert any("named 'Scanner 0 (South)'" in note for note in plan.notes)
    first = directory.device("Scanner 0 (South)")
    assert (first.types, first.institutions) == (["XA"], ["South"])
    assert first.fields == {"Room": "S-room-0", "Inventory no.": "000417", "Warranty": "2028-03-01"}
    assert {(each.port, each.tls, each.mac) for each in first.connections} == {
        (104, False, "00:00:5e:00:53:10"),
        (2762, True, "00:00:5e:00:53:10"),
    }
    assert [directory.device_of(f"W_{n}").installed for n in range(6)] == [True] * 3 + [False] * 2 + [True]
    assert not directory.device_of("E_2").aes[0].acceptor and directory.device_of("E_2").types == ["BMD"]
    assert directory.startup(title="S_5").device.aes[0].services == {
        "E_0": ["storage", "commitment"],
        "W_0": ["worklist"],
        "RESEARCH": ["query", "retrieve"],
    }
    assert inventory.PASSWORD.encode() not in directory.export()
    assert not [each for each in directory.check() if each.severity == "error"]
    assert not directory.import_file("kept.xlsx", all_sheets=True)
    for kind in ("xlsx", "csv", "yaml", "json"):
        assert not directory.import_file(write(f"out.{kind}", directory.export(kind)), prune=True)


@pytest.mark.parametrize("kind", ["xlsx", "csv", "yaml", "ldif"])
def test_an_export_fills_another_directory_alike(kept, kind):
    other = Site.in_file("other.ldif").connect()
    other.import_file(write(f"out.{kind}", kept.export(kind)))
    assert other.export("csv") == kept.export("csv") and b'"T-1"' in other.export("csv")


def test_sites_that_are_imported_one_by_one_are_not_merged(file_site):
    directory = file_site.connect()
    for site in inventory.SITES:
        directory.import_file(inventory.workbook("kept.xlsx"), sheet=site)
    assert directory.device_of("W_1").name == "Scanner 1 (West)"
    for title, host in (("A", "a"), ("B", "b"), ("B", "c"), ("C", "a")):
        directory.import_file(write("a.csv", f"Device,AET,Host\nCT,{title},{host}\n"))
    assert [directory.device_of(title).name for title in "ABC"] == ["CT", "CT (B)", "CT"]


def test_one_title_on_two_sheets_names_both_rows(file_site):
    def twice(book):
        book["West"]["C3"] = "E_1"

    with pytest.raises(InvalidInputError, match=r"'West', row 3: .* duplicate of .*'East', row 4"):
        file_site.connect().import_file(inventory.workbook("a.xlsx", twice), all_sheets=True)


def test_a_server_without_the_extension_takes_the_rest():
    with plain_slapd() as site:
        site.initialize()
        plan = site.connect().import_file(inventory.workbook("kept.xlsx"), all_sheets=True)
        assert any("'Room'" in note and "MAC addresses, services" in note for note in plan.notes)
        assert site.connect().device_of("S_5").aes[0].preferred_called == ["E_0", "W_0", "RESEARCH"]


def edited(directory, edits):
    """An export, with new cells by title and heading; None deletes the row."""
    book = openpyxl.load_workbook(write("edited.xlsx", directory.export("xlsx")))
    sheet = book.worksheets[0]
    headings = [cell.value for cell in sheet[1]]
    for row in reversed(list(sheet.iter_rows(min_row=2))):
        if (cells := edits.get(row[1].value, {})) is None:
            sheet.delete_rows(row[0].row)
        for heading, value in (cells or {}).items():
            row[headings.index(heading)].value = value
    book.save("edited.xlsx")
    return "edited.xlsx"


def test_only_edited_cells_are_applied(kept):
    path = edited(
        kept,
        {
            "E_1": {"Port": 105, "Room": None, "Modality": "mri"},
            "S_5": {"Services": "E_0=print"},
            "W_1": None,
        },
    )
    kept.set_device("Scanner 1", host="moved", fields={"Inventory no.": "new"}, model="theirs")
    kept.rename_device("Scanner 1", "Renamed")
    kept.remove_device("Scanner 3")
    kept.provision("Late", host="late", title="LATE")
    kept.import_file(path, prune=True)
    device = kept.device("Renamed")
    assert (device.connections[0].address, device.model, device.types) == ("moved:105", "theirs", ["MR"])
    assert device.fields == {"Inventory no.": "new", "Warranty": "2028-03-02"}
    assert kept.device_of("S_5").aes[0].services == {"E_0": ["print"]}
    assert {"LATE", "E_3", "W_1"} & {each.title for each in kept.aes()} == {"LATE"}
    assert not kept.import_file(path, prune=True)


def test_a_cell_that_both_have_changed_is_a_conflict(kept):
    path = edited(kept, {"E_1": {"Room": "mine"}, "E_3": {"Room": "mine"}})
    kept.set_device("Scanner 1", fields={"room": "theirs"})
    kept.remove_device("Scanner 3")
    with pytest.raises(ConflictError, match=r"(?s)'Room' to 'theirs'.*removed or renamed"):
        kept.import_file(path)


def test_a_table_with_no_header_loses_no_row(file_site):
    directory = file_site.connect()
    directory.import_file(write("a.csv", "Archive,PACS,pacs.example.org,104\nCT,CT_01,010.000.000.001,104\n"))
    assert [str(each.endpoints[0]) for each in directory.aes()] == ["10.0.0.1:104", "pacs.example.org:104"]
    doubtful = write("b.csv", "A,B,a.example.org\nC,D,c.example.org\n")
    with pytest.raises(InvalidInputError, match="by its number"):
        directory.import_file(doubtful)
    assert directory.import_file(doubtful, columns={"2": "title"}) and directory.device_of("B").name == "A"


def test_what_is_not_understood_is_kept_and_a_title_may_begin_with_a_hash(file_site):
    text = "AET,Host,IP,Status,MAC,Purpose\n#A,a.example,10.0.0.1,On loan,ask Bob,Backup\n"
    plan = (directory := file_site.connect()).import_file(write("a.csv", text))
    assert any("commented out?" in note for note in plan.notes)
    fields = {"IP": "10.0.0.1", "Status": "On loan", "MAC": "ask Bob", "Purpose": "Backup"}
    assert directory.device_of("#A").fields == fields
    other = Site.in_file("other.ldif").connect()
    other.import_file(write("out.csv", directory.export("csv")))
    assert other.device_of("#A").fields == fields


def test_a_long_plan_begins_with_counts_and_with_what_exists(file_site):
    file_site.cli("device", "add", "Scanner 5", "--host", "old", "--port", 104, "--aet", "W_5")
    lines = file_site.cli(
        "import", inventory.workbook("a.xlsx"), "--all-sheets", "--dry-run"
    ).out.splitlines()
    assert lines[0].startswith("To change: 1 device") and lines[1].startswith("To add: 18 devices")
    assert lines[2].startswith("~") and "Scanner 5" in lines[2]


def test_a_deleted_row_that_a_colleague_has_changed_and_an_edited_title_are_conflicts(kept):
    path = edited(kept, {"E_1": None, "W_1": {"AE Title": "NEW"}})
    kept.set_device("Scanner 1", model="theirs")
    with pytest.raises(ConflictError, match=r"(?s)'E_1' was deleted.*ae rename"):
        kept.import_file(path, prune=True)


def test_an_own_field_may_have_a_usual_headers_name(kept):
    kept.set_device("Scanner 1", fields={"Port": "Gi1/0/3"})
    assert not kept.import_file(write("out.csv", kept.export("csv")))
    kept.import_file(edited(kept, {"E_1": {"Field: Port": "Gi9"}}))
    assert kept.device("Scanner 1").fields["Port"] == "Gi9"


@pytest.mark.parametrize(
    ("rows", "devices"),
    [("CT,A,a,1\nCT,B,b,2\n", 2), ("North,,,\nCT,A,a,\nSouth,,,\nCT,B,b,\n", 2), ("CT,A,a,\nCT,B,b,\n", 1)],
)
def test_namesakes_with_no_site_are_told_apart_by_what_else_there_is(file_site, rows, devices):
    directory, path = file_site.connect(), write("a.csv", f"Device,AET,Host,Serial\n{rows}")
    notes = " ".join(directory.import_file(path).notes)
    assert len(directory.devices()) == devices and ("taken for one device" in notes) == (devices == 1)
    assert not directory.import_file(path)


def test_two_mac_addresses_for_one_connection_name_both_rows(file_site):
    path = write("a.csv", "Device,AET,Host,MAC\nCT,A,a,00005e005301\nCT,B,a,00005e005302\n")
    with pytest.raises(InvalidInputError, match=r"row 3: .*MAC address .* row 2"):
        file_site.connect().import_file(path)


def test_what_is_retired_does_not_come_in_live(file_site):
    def retire(book):
        book["West"].title = "Retired"
        book["Retired"].delete_cols(10)
        book["Routes"]["G1"], book["Routes"]["G3"] = "Status", "Not active"

    directory = file_site.connect()
    directory.import_file(inventory.workbook("a.xlsx", retire), all_sheets=True)
    assert not directory.device_of("W_1").installed and not directory.device_of("W_1").institutions
    assert not directory.reservation("RESEARCH")
    table = "|AET|Host|\n|---|---|\n|~~A~~|~~old~~|\n|A|new|\n|~~B~~|~~b~~|\n"
    directory.import_file(write("a.md", table))
    assert directory.device_of("A").name == "new" and not directory.device_of("B").installed
