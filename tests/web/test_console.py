import pytest
from playwright.sync_api import expect

from tests.support import inventory, programs
from tests.support.browser import apply, click, fill, sign_in
from tests.support.console import console
from tests.support.servers import Authority, add_account
from tests.support.sites import device_ldif
from tests.support.writes import cut


def test_a_device_is_added_past_a_title_conflict(admin, site):
    click(admin, "Add a device", "link")
    fill(admin, Name="CT 3", AE_title="CT_01", Host="ct3.example", Port="104")
    expect(admin.get_by_text("CT_01 is taken by CT Radiology.")).to_be_visible()
    click(admin, "Show the plan")
    expect(admin.get_by_role("alert")).to_contain_text("taken by device 'CT Radiology'")
    click(admin, "Use CT_03")
    expect(admin.get_by_text("CT_03 is free.")).to_be_visible()
    click(admin, "Show the plan")
    expect(admin.get_by_text("Nothing has been written yet")).to_be_visible()
    assert site.connect().reservation("CT_03") is None
    click(admin, "Apply")
    expect(admin.get_by_role("heading", name="CT 3")).to_be_visible()
    assert str(site.connect().resolve("CT_03").endpoints[0]) == "ct3.example:104"


def test_a_spreadsheet_is_imported_through_its_preview_and_an_export_downloads(admin, site):
    click(admin, "Import", "link")
    admin.get_by_label("File", exact=True).set_input_files(programs.REPOSITORY / "examples/inventory.csv")
    click(admin, "Continue")
    click(admin, "Show the plan")
    expect(admin.get_by_text("'IP Address' as ip")).to_be_visible()
    click(admin, "Apply")
    admin.get_by_role("searchbox").fill("cardiology")
    admin.keyboard.press("Enter")
    expect(admin.get_by_role("rowheader")).to_have_text(["Angio Suite", "Cath Lab Review"])
    click(admin, "Name ↑", "link")
    expect(admin.get_by_role("rowheader")).to_have_text(["Cath Lab Review", "Angio Suite"])
    click(admin, "Export", "link")
    admin.get_by_label("Format").select_option("ldif")
    click(admin, "Prepare")
    with admin.expect_download() as download:
        click(admin, "Download", "link")
    assert download.value.path().read_bytes() == site.export()


def test_a_finding_is_fixed_and_the_fix_undone(admin, site):
    site.force(device_ldif("Legacy", "LEGACY", register=False))
    click(admin, "Check", "link")
    click(admin, "Fix LEGACY")
    click(admin, "Apply")
    expect(admin.get_by_text("0 errors")).to_be_visible()
    click(admin, "Undo")
    click(admin, "Apply")
    expect(admin.get_by_text("undone", exact=True)).to_be_visible()
    assert not site.connect().reservation("LEGACY").registered


def test_edits_keep_other_peoples_changes_and_a_stale_plan_is_refused(admin, web, site):
    other = site.connect()
    admin.goto(f"{web.url}/edit/device-edit?device=RIS")
    other.set_device("RIS", description="theirs")
    fill(admin, Model="mine")
    apply(admin)
    assert (other.device("RIS").description, other.device("RIS").model) == ("theirs", "mine")
    click(admin, "Edit", "link")
    fill(admin, Model="later")
    click(admin, "Show the plan")
    expect(admin.get_by_text("Nothing has been written yet")).to_be_visible()
    other.set_device("RIS", model="quicker")
    click(admin, "Apply")
    expect(admin.get_by_role("heading", name="This plan is out of date")).to_be_visible()
    assert other.device("RIS").model == "quicker"


@pytest.mark.slow
def test_every_form_of_a_device_works(admin, site, stack):
    port, certificate = stack.enter_context(programs.storescp()), Authority().issue("node")[0]
    click(admin, "MR 3T", "link")
    for link, values in [
        ("Clone", {"Name": "MR 2", "Host": "127.0.0.1", "AE_title": "MR_02"}),
        ("Rename", {"Name": "MR B"}),
        ("Edit connection dicom", {"Port": str(port)}),
        ("Add an AE", {"AE_title": "MR_PRINT"}),
        ("Rename AE MR_PRINT", {"AE_title": "MR_FILM"}),
        ("Edit AE MR_FILM", {"Sends_to": "FILM_01"}),
        ("Add capabilities", {"Further_SOP": "RT Dose Storage"}),
        ("Add a certificate", {"Certificate": certificate.read_text()}),
        ("Add a connection", {"Name": "out", "Host": "b"}),
    ]:
        click(admin, link, "link")
        fill(admin, **values)
        apply(admin)
    device = site.connect().device("MR B")
    assert (
        device.ae("MR_FILM").preferred_called,
        len(device.connections),
        len(device.node_certificates),
    ) == (["FILM_01"], 2, 1)
    for button in ("Remove connection out", "Remove certificate", "Remove RT Dose Storage SCP"):
        click(admin, button)
        click(admin, "Apply")
    click(admin, "Match MR_02 with PACS", "link")
    expect(admin.get_by_role("status")).to_contain_text("they can talk")
    click(admin, "Back to MR B", "link")
    click(admin, "Probe MR_02")
    expect(admin.get_by_role("status")).to_contain_text("C-ECHO succeeded")
    click(admin, "Back to MR B", "link")
    for link in ("Remove AE MR_FILM", "Remove"):
        click(admin, link, "link")
        apply(admin, "Apply and delete")
    assert len(site.connect().devices()) == 12


def test_a_reader_cannot_write_or_probe(page, web, site):
    before = site.export()
    sign_in(page, web, *add_account(site.server.folder, "viewer", "reader"))
    expect(page.get_by_role("link", name="Add a device")).to_have_count(0)
    page.goto(f"{web.url}/edit/title-reserve")
    fill(page, AE_title="MINE")
    click(page, "Show the plan")
    click(page, "Apply")
    expect(page.get_by_role("heading", name="Not allowed")).to_be_visible()
    csrf = page.locator("[name=csrf]").first.input_value()
    assert (
        page.request.post(f"{web.url}/probe?title=PACS", form={"csrf": csrf}).status == 403
        and site.export() == before
    )


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "PET/CT"])
def test_any_name_shows_as_text_and_opens_in_a_narrow_window(page, file_site, file_hospital, name):
    file_hospital.provision(
        name,
        host="h",
        port=1,
        title='"><img src=x>',
        description=name,
        peers=["PACS", "<i>GONE"],
        clusters=[name],
    )
    page.set_viewport_size({"width": 380, "height": 700})
    with console(file_site) as web:
        page.goto(web.entrance)
        for section in ("AEs", "Titles", "Map", "Check", "Devices"):
            click(page, section, "link")
            expect(page.get_by_role("main")).to_contain_text(name)
            assert page.locator("main img, main i, main script").count() == 0
            page.wait_for_load_state()  # The text shows before the style sheet has arrived.
            assert page.locator("html").evaluate("html => html.scrollWidth <= html.clientWidth")
        click(page, name, "link")
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        assert page.locator("html").evaluate("html => html.scrollWidth <= html.clientWidth")


def test_going_back_from_a_plan_keeps_what_was_typed_and_reverts_nobody(admin, web, site):
    directory = site.connect()
    directory.set_device("RIS", description="one\ntwo", institutions=["A\nB"])
    admin.goto(f"{web.url}/edit/device-edit?device=RIS")
    fill(admin, Model="mine", Sites="A\nB\nC", Description="one\ntwo three")
    click(admin, "Show the plan")
    expect(admin.get_by_role("link", name="Change the form")).to_be_visible()
    directory.set_device("RIS", installed=False)
    admin.go_back()
    fill(admin, Station_name="S")
    apply(admin)
    device = directory.device("RIS")
    assert (device.model, device.station_name, device.installed) == ("mine", "S", False)
    assert (device.description, sorted(device.institutions)) == ("one\ntwo three", ["A\nB", "C"])


def test_a_plan_that_is_confirmed_twice_is_applied_once_and_reported_as_done(admin, web, site):
    admin.goto(f"{web.url}/edit/title-reserve")
    fill(admin, AE_title="TWICE")
    click(admin, "Show the plan")
    expect(admin.get_by_role("button", name="Apply")).to_be_visible()
    statuses = admin.evaluate("""() => {
        const form = document.querySelector("form[action^='/plans/']");
        const send = () => fetch(form.action, {method: "POST", body: new FormData(form)});
        return Promise.all([send(), send()].map(async (answer) => (await answer).status));
    }""")
    assert statuses == [200, 200] and site.connect().reservation("TWICE")


@pytest.mark.slow
def test_a_write_that_was_cut_off_shows_on_every_page_and_can_be_settled(admin, web, site):
    cut(site, lambda directory: directory.rename_ae("PACS", "VAULT"), 3)
    admin.goto(f"{web.url}/aes")
    expect(admin.get_by_role("status")).to_contain_text(
        "A write is pending: Rename AE 'PACS' to 'VAULT', by admin"
    )
    expect(admin.get_by_role("table")).not_to_contain_text("VAULT")
    click(admin, "Settle it now")
    expect(admin.get_by_role("status")).to_contain_text("is now finished")
    assert site.connect().check() == []


def test_a_hospitals_workbook_goes_in_in_one_pass(admin, site):
    def spoil(book):
        book["East"]["E3"], book["East"]["C4"], book["South"]["E2"] = (
            "eleven",
            "A TITLE THAT IS TOO LONG",
            "Tor",
        )

    click(admin, "Import", "link")
    admin.get_by_label("File", exact=True).set_input_files(inventory.workbook("kept.xlsx", spoil))
    click(admin, "Continue")
    east, south = (admin.get_by_role("region", name=f"Sheet {name}") for name in ("East", "South"))
    expect(admin.get_by_role("alert")).to_contain_text("2 rows cannot be imported")
    expect(admin.get_by_text(inventory.PASSWORD)).to_have_count(0)
    expect(south.get_by_role("row", name="Inventory no.")).to_contain_text("000417")
    south.get_by_label("Tor", exact=True).select_option("port")
    east.get_by_role("group", name="Row 3").get_by_label("Port").fill("104 / 2762")
    click(admin, "Show the plan")
    expect(admin.get_by_role("alert")).to_contain_text("1 row cannot be imported")
    east.get_by_role("group", name="Row 4").get_by_label("AE Title").fill("E_1")
    click(admin, "Show the plan")
    expect(admin.get_by_text("To add: ")).to_be_visible()
    click(admin, "Apply")
    expect(admin.get_by_role("status").first).to_contain_text("applied")
    directory = site.connect()
    assert not directory.dry_run().import_file(inventory.workbook("clean.xlsx"), all_sheets=True)
    admin.get_by_role("searchbox").fill("S-room-1")
    admin.keyboard.press("Enter")
    click(admin, "Scanner 1 (South)", "link")
    click(admin, "Edit", "link")
    fill(admin, Own_fields="room=moved")
    apply(admin)
    assert directory.device("Scanner 1 (South)").fields == {"Room": "moved"}


def test_an_error_does_not_clear_the_file(admin, site):
    click(admin, "Import", "link")
    data = "devices: [{name: \u041a\u0422, host: a, aet: RU}]".encode("cp1251")
    admin.get_by_label("File", exact=True).set_input_files(
        {"name": "a.yaml", "mimeType": "text/plain", "buffer": data}
    )
    admin.get_by_text("More options").click()
    fill(admin, Encoding="klingon")
    click(admin, "Continue")
    expect(admin.get_by_text("a.yaml is kept")).to_be_visible()
    fill(admin, Encoding="cp1251")
    click(admin, "Continue")
    click(admin, "Apply")
    expect(admin.get_by_role("status").first).to_contain_text("applied")
    assert site.connect().device_of("RU").name == "\u041a\u0422"
