"""Workbooks as they are kept, and as they come back from an export."""

import openpyxl
import pytest

import dcmconf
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
    fields = {"Status": "On loan", "MAC": "ask Bob", "Purpose": "Backup"}
    assert directory.device_of("#A").fields == fields
    other = Site.in_file("other.ldif").connect()
    other.import_file(write("out.csv", directory.export("csv")))
    assert other.device_of("#A").fields == fields and other.device_of("#A").connections[0].ip == "10.0.0.1"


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


def book(**sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row.split("|"))
    made.save("book.xlsx")
    return "book.xlsx"


HEADER = "Device|AET|Host|Port|Serial|Status"


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("name", ["Retired", "Retired devices", "North (retired)", "Old"])
def test_a_predecessor_on_a_retired_sheet_leaves_the_live_device_alone(file_site, name, together):
    directory = file_site.connect()
    path = book(**{name: [HEADER, "CT|OLD|ct|104|1"], "North": [HEADER, "CT|CT1|ct|104"]})
    for options in [{"all_sheets": True}] if together else [{"sheet": "North"}, {"sheet": name}]:
        directory.import_file(path, **options)
    live, old = directory.device_of("CT1"), directory.device_of("OLD")
    assert (live.name, live.installed, live.serial_number) == ("CT", True, None)
    assert (old.name, old.installed, old.serial_number) == ("CT (retired)", False, "1")
    assert not directory.import_file(path, all_sheets=True)


@pytest.mark.parametrize("status", ["", "Loaner", "Active"])
def test_a_retired_row_retires_only_its_own_ae(file_site, status):
    directory = file_site.connect()
    path = book(A=[HEADER, f"CT|CT1|ct|104||{status}", "CT|OLD|ct|105||Retired", "CT|CT1|was|104||Retired"])
    directory.import_file(path)
    assert {each.title: each.installed for each in directory.aes()} == {"CT1": True, "OLD": False}
    assert len(directory.devices()) == 1 and not directory.import_file(path)


def test_a_retired_sheet_of_routes_and_the_routes_of_a_skipped_row_are_not_added(file_site):
    directory, routes = file_site.connect(), "Calling AE|Called AE"
    sheets = {"Old routes": [routes, "CT|PACS"], "Routes": [routes, "BAD|PACS", "MR|PACS"]}
    path = book(A=[HEADER, "CT|CT|a|1", "MR|MR|m|1", "P|PACS|b|1", "B|BAD|c|none at all"], **sheets)
    directory.import_file(path, all_sheets=True, skip_invalid=True, corrections={"A!3": None})
    assert {each.title: each.preferred_called for each in directory.aes()} == {"CT": [], "PACS": []}


def test_unnamed_rows_of_two_sites_with_one_private_address_stay_apart(file_site):
    directory = file_site.connect()
    path = book(North=["AET|Host", "CT|10.0.0.1"], South=["AET|Host", "MR|10.0.0.1", "MR2|10.0.0.1"])
    directory.import_file(path, all_sheets=True)
    assert [each.institutions for each in directory.devices()] == [["North"], ["South"]]
    assert not directory.import_file(path, all_sheets=True)


def with_copied_row(directory, title, **cells):
    made = openpyxl.load_workbook(write("copied.xlsx", directory.export("xlsx")))
    sheet = made.worksheets[0]
    headings, *rows = sheet.iter_rows(values_only=True)
    row = dict(zip(headings, next(each for each in rows if each[1] == title), strict=True))
    sheet.append(list({**row, "AE Title": "COPY", **cells}.values()))
    made.save("copied.xlsx")
    return "copied.xlsx"


def test_a_copied_row_reverts_no_colleagues_change(kept):
    path = with_copied_row(kept, "E_1", Model="mine")
    kept.set_device("Scanner 1", fields={"Room": "theirs"}, installed=False)
    kept.rename_device("Scanner 1", "Renamed")
    kept.import_file(path)
    device = kept.device_of("COPY")
    assert (device.name, device.fields["Room"], device.installed) == ("Renamed", "theirs", False)
    assert device.model == "mine" and not kept.import_file(path)


@pytest.mark.parametrize(
    "colleague",
    [
        lambda directory: directory.set_device("Scanner 1", host="moved"),
        lambda directory: directory.set_device("Scanner 1", model="theirs"),
        lambda directory: directory.add_ae("Scanner 3", "COPY"),
        lambda directory: directory.remove_device("Scanner 1", force=True),
    ],
)
def test_a_new_row_that_meets_a_colleagues_change_is_a_conflict(kept, colleague):
    path = with_copied_row(kept, "E_1", Model="mine")
    colleague(kept)
    with pytest.raises(ConflictError, match="since"):
        kept.import_file(path)


def test_a_struck_row_of_an_export_retires_its_ae_and_a_cell_that_is_behind_is_named(kept):
    kept.add_ae("Scanner 1", "SECOND")
    made = openpyxl.load_workbook(edited(kept, {}))
    for cell in next(row for row in made.worksheets[0] if row[1].value == "SECOND"):
        cell.font = openpyxl.styles.Font(strike=True)
    made.save("edited.xlsx")
    kept.set_device("Scanner 0", model="theirs")
    assert any(
        "moved on" in note and "'Model' of 'E_0'" in note for note in kept.import_file("edited.xlsx").notes
    )
    assert [each.installed for each in kept.aes() if each.device == "Scanner 1"] == [True, False]
    assert not kept.import_file("edited.xlsx")
    with pytest.raises(ConflictError, match="ae rename"):
        kept.import_file(edited(kept, {"W_1": {"AE Title": "NEW", "Port": 9}}))


@pytest.mark.parametrize(
    "table",
    [
        "|Device|AET|Host|Notes|\n|:--|--|--|--:|\n|CT|<code>A</code>|a|x<br>y\\|z|\n|~~MR~~|~~B~~|~~b~~||\n",
        "||Device||AET||Host||Notes||\n|CT|{{A}}|[a|http://a/]|x<br>y\\|z|\n|-MR-|-B-|-b-| |\n",
        '{|\n!Device!!AET!!Host!!Notes\n|-\n|rowspan="2"|CT\n|<tt>A</tt>\n|a\n|x\ny|z\n|-\n|A||a\n|-\n'
        "|<s>MR</s>||<s>B</s>||<s>b</s>\n|}\n",
        " device | aet | host | notes | isactive \n--------+-----+------+-------+----------\n"
        " CT     | A   | a    | x    +| t\n        |     |      | y|z   | \n MR     | B   | b    "
        "|       | f\n",
    ],
)
def test_markup_and_cells_of_several_lines_read_alike_from_any_wiki_or_database(file_site, table):
    directory = file_site.connect()
    directory.import_file(write("a.txt", table))
    found = [(each.name, each.aes[0].title, each.description, each.installed) for each in directory.devices()]
    assert found == [("CT", "A", "x\ny|z", True), ("MR", "B", None, False)]


def installed(directory):
    return {
        each.title: (each.installed, directory.device(each.device).serial_number) for each in directory.aes()
    }


@pytest.mark.parametrize(
    ("first", "second", "result"),
    [
        (["CT|A|new|1|2"], ["CT|A|old|1|1|Retired"], {"A": (True, "2")}),
        (["CT|A|ct|1|1|Retired"], ["CT|B|ct|1|2|Active"], {"A": (False, "1"), "B": (True, "2")}),
        (["CT|A|ct|1|1|Retired"], ["CT|B|ct|1|2"], {"A": (False, "1"), "B": (True, "2")}),
        (["CT|A|ct|1|1"], ["CT|A|ct|1|1|Retired", "CT|B|ct|1|2"], {"A": (False, "1"), "B": (True, "2")}),
        (["CT|A|ct|1", "CT|B|ct|1||Retired"], ["CT|B|ct|1||Active"], {"A": (True, None), "B": (True, None)}),
        (["CT|A|a|1", "Retired devices"], ["Retired:", "MR|B|b|1"], {"A": (True, None), "B": (False, None)}),
    ],
)
def test_one_machine_follows_another_over_two_imports(file_site, first, second, result):
    directory = file_site.connect()
    directory.import_file(book(A=[HEADER, *first]))
    directory.import_file(path := book(A=[HEADER, *second]))
    assert installed(directory) == result and not directory.import_file(path)


def test_a_copied_row_may_be_the_successor_and_follows_a_renamed_peer(file_site):
    directory = file_site.connect()
    directory.provision("P", host="p", port=1, title="PACS")
    directory.provision("CT", host="ct", port=1, title="A", serial_number="1", model="M", peers=["PACS"])
    path = with_copied_row(directory, "A", Model="TBD")
    directory.rename_ae("PACS", "VNA")
    directory.import_file(path)
    assert directory.device("CT").ae("COPY").preferred_called == ["VNA"]
    directory.remove_ae("COPY")
    assert not directory.import_file(edited(directory, {"A": {"Model": "TBD", "Peers": "n/a"}}))
    made = openpyxl.load_workbook(with_copied_row(directory, "A", **{"Serial Number": "2"}))
    sheet = made.worksheets[0]
    sheet.cell(2, [cell.value for cell in sheet[1]].index("Installed") + 1, "Retired")
    made.save("copied.xlsx")
    directory.import_file("copied.xlsx")
    assert installed(directory) == {"A": (False, "1"), "COPY": (True, "2"), "VNA": (True, None)}
    assert directory.device_of("COPY").model == "M" and not directory.import_file("copied.xlsx")


def test_another_site_and_serial_number_outweigh_a_shared_title_or_address(file_site):
    directory = file_site.connect()

    def load(row):
        return directory.import_file(write("a.csv", f"Name,AET,Host,Serial,Site,Status\n{row}\n"))

    load("CT 1,CT1,192.0.2.1,S1,North,Retired")
    north = directory.device("CT 1")
    with pytest.raises(dcmconf.DcmconfError, match="CT1"):
        load("CT 1,CT1,198.51.100.1,S2,South,Active")
    load("CT 1,S_CT,192.0.2.1,S2,South,")
    assert directory.device("CT 1") == north and directory.device("CT 1 (South)").serial_number == "S2"
    assert "stays retired" in " ".join(load("CT 1,CT1,192.0.2.2,S3,,").notes)


def test_an_exported_workbook_may_change_site_and_serial_number_at_once(file_site):
    directory = file_site.connect()
    directory.provision("CT", host="ct", title="CT", institutions=["North"], serial_number="S1")
    book = openpyxl.load_workbook(write("a.xlsx", directory.export("xlsx")))
    for cell in book.worksheets[0][2]:
        cell.value = {"North": "South", "S1": "S2"}.get(cell.value, cell.value)
    book.save("a.xlsx")
    directory.import_file("a.xlsx")
    assert [(each.institutions, each.serial_number) for each in directory.devices()] == [(["South"], "S2")]
