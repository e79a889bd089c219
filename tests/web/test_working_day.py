"""The jobs that concern a whole hospital, in Chromium."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import dcmconf
from tests.support import hospital, programs
from tests.support.browser import apply, click, fill, sign_in
from tests.support.console import console
from tests.support.servers import add_account
from tests.support.sites import Site

pytestmark = pytest.mark.slow


@pytest.fixture
def site(start_server):
    return Site.on(start_server(load=hospital.site_file()))


def with_ticked(page, action):
    page.get_by_label("With the ticked rows").select_option(label=action)
    click(page, "Go")


def confirm(page):
    click(page, "Apply")
    expect(page.get_by_role("status").first).to_contain_text("applied")


def test_many_devices_are_filtered_changed_exported_and_the_change_undone(admin, web, site):
    directory, before = site.connect(), site.export()
    north = [each.name for each in directory.devices(site="North", department="Radiology", field="Room=A*")]
    for label, choice in (("Site", "North"), ("Department", "Radiology"), ("Own field", "Room")):
        admin.get_by_label(label, exact=True).select_option(choice)
    fill(admin, Its_value="a ")
    click(admin, "Search")
    expect(admin.get_by_role("heading", level=1)).to_have_text(f"Devices {len(north)} of 110")
    listing = admin.url
    admin.get_by_label("Tick this page").check()
    with_ticked(admin, "Set a field")
    admin.get_by_label(re.compile("^Field")).select_option("One of your own")
    fill(admin, Name_of="Contract", Value="Gold")
    apply(admin)
    assert [each.name for each in directory.devices(field="Contract=Gold")] == north
    click(admin, "Undo")
    confirm(admin)
    assert site.export() == before
    admin.goto(listing)
    admin.get_by_label(f"Tick {north[0]}", exact=True).check()
    with_ticked(admin, "Export")
    admin.get_by_label("Format").select_option("csv")
    click(admin, "Prepare")
    with admin.expect_download() as download:
        click(admin, "Download", "link")
    assert download.value.path().read_bytes() == directory.export("csv", devices=north[:1])
    admin.goto(listing)
    admin.get_by_label("Take all").check()
    admin.get_by_label(f"Tick {north[0]}", exact=True).uncheck()
    with_ticked(admin, "Retire")
    apply(admin)
    assert [each.name for each in directory.devices(site="North", status="retired")] == north[1:]


def test_peers_are_added_replaced_and_removed_beyond_the_first_page(admin, web, site):
    directory = site.connect()
    for action, values in (
        ("Replace a peer", {"Old_peer": "PACS", "New_peer": "VNA"}),
        ("Remove a peer", {"Peer": "WORKLIST"}),
        ("Add a peer", {"Peer": "FILM0"}),
    ):
        admin.goto(f"{web.url}/aes?q=_")
        admin.get_by_label("Take all 104").check()
        with_ticked(admin, action)
        fill(admin, **values)
        if action == "Add a peer":
            admin.get_by_label("storage").check()
        click(admin, "Show the plan")
        expect(admin.get_by_role("main")).to_contain_text("sends to")
        expect(admin.get_by_role("main")).not_to_contain_text("preferred_called")
        confirm(admin)
    assert len(directory.aes(peer="VNA")) == 104 and not directory.aes(peer=["PACS", "WORKLIST"])
    printing = directory.devices(type="MG", site="North")[0].aes[0]
    assert printing.services == {"VNA": ["storage", "commitment"], "FILM0": ["print", "storage"]}


def test_moving_the_archive_yields_the_scanners_to_visit(admin, web, site):
    directory = site.connect()
    click(admin, "Worksheets", "link")
    click(admin, "Set the baseline")
    confirm(admin)
    expect(admin.get_by_text("No device needs a visit")).to_be_visible()
    admin.goto(f"{web.url}/edit/connection-edit?device=Archive&connection=dicom")
    fill(admin, Host="vna.radiology.hospital.example", Port="4")
    click(admin, "Show the plan")
    expect(admin.get_by_text("'PACS' moves, which affects 103 callers")).to_be_visible()
    expect(admin.get_by_text("is taken: 'Archive' and 'Next archive'")).to_be_visible()
    confirm(admin)
    click(admin, "Worksheets", "link")
    expect(admin.get_by_role("heading", level=1)).to_contain_text("5 of 109")
    click(admin, "South \u00b7 Breast", "link")
    expect(admin.get_by_role("heading", level=1)).to_contain_text("0 of 7")
    admin.get_by_label("Tick this page").check()
    fill(admin, Entered_by="Field service")
    directory.set_device("Printer South", port=9)  # The sheets that were followed are out of date now.
    click(admin, "Confirm the ticked")
    expect(admin.get_by_role("alert")).to_contain_text("no longer the one")
    admin.goto(f"{web.url}/worksheets?site=South&department=Breast")
    admin.get_by_label("Tick this page").check()
    fill(admin, Entered_by="Field service")
    click(admin, "Confirm the ticked")
    confirm(admin)
    assert {each.confirmed_by for each in directory.worksheets(site="South", type="MG")} == {"Field service"}
    for name, told in (("Archive", "MG_001"), ("MG 1", "FILM1")):
        admin.goto(f"{web.url}/worksheet?device={name}")
        admin.pdf(path="sheet.pdf", format="A4")
        text = programs.run("pdftotext", "sheet.pdf", "-").stdout
        assert text.count("\f") == 1 and told in text and "vna.radiology" in text and "Sign out" not in text


def test_the_status_page_shows_what_is_down_and_a_selection_is_probed(page, start_server, stack):
    port = stack.enter_context(programs.storescp())
    site = Site.on(start_server(load=hospital.site_file(pacs_port=port, host=lambda _: "127.0.0.1")))
    web = stack.enter_context(console(site, "--monitor", "--interval", "1h"))
    programs.wait_for(lambda: dcmconf.ae_status(site.connect(), status="up"), "the first round")
    sign_in(page, web, "admin", site.server.password)
    expect(page.get_by_role("row", name="Tick Archive")).to_contain_text("up")
    click(page, "Status", "link")
    first = page.get_by_role("row").nth(1)
    expect(first).to_contain_text(re.compile("WORKLIST.*down.*nothing listens.*77 callers", re.DOTALL))
    expect(first.get_by_role("img")).to_have_accessible_name("Down in 1 of 42 periods")
    page.goto(f"{web.url}/?status=down&type=DSS")
    expect(page.get_by_role("rowheader")).to_have_text(["RIS"])
    page.goto(f"{web.url}/?type=ARCHIVE")
    page.get_by_label("Tick this page").check()
    with_ticked(page, "Probe")
    expect(page.get_by_role("heading", level=1)).to_have_text("Probe of 2 devices 1 failed")
    page.goto(f"{web.url}/device?name=Archive")
    expect(page.get_by_text("103 callers")).to_be_visible()
    click(page, "Learn what PACS accepts")
    confirm(page)
    assert len(site.connect().device("Archive").aes[0].capabilities) > 100


def test_the_map_fits_one_screen_and_no_page_cuts_anything_off(admin, web, site):
    site.connect().set_device("Printer North", installed=False)
    click(admin, "Map", "link")
    links = [each for each in site.connect().network().links if not each.calling.endswith("_103")]
    expect(admin.get_by_role("heading", level=1)).to_have_text(f"Who sends to whom {len(links)} links")
    admin.wait_for_load_state()
    drawn = admin.locator(".map .link").evaluate_all("all => all.map(each => +each.dataset.links)")
    box = admin.locator(".map").bounding_box()
    assert sum(drawn) == len(links) and box["y"] + box["height"] <= 720
    admin.locator(".map .group", has_text="North \u00b7 CT").click()
    expect(admin.locator(".map [data-side=from]")).to_have_count(5)
    admin.set_viewport_size({"width": 400, "height": 800})
    beyond = """all => all.filter(each => each.checkVisibility() &&
        (each.getBoundingClientRect().right > 400 || each.scrollWidth > each.clientWidth + 1)).length"""
    for path in "/ /aes /status /worksheets /worksheet?device=Archive /map /device?name=MG 1 /check".split(
        " /"
    ):
        admin.goto(f"{web.url}/{path.lstrip('/')}")
        expect(admin.get_by_role("main")).not_to_contain_text("<span")
        assert admin.locator("td, th, dd, .card").evaluate_all(beyond) == 0, path


def test_a_scanner_is_replaced_and_one_added_by_template_with_picked_capabilities(admin, web, site):
    directory = site.connect()
    old = directory.device("MG 1")
    admin.goto(f"{web.url}/device?name=MG 1")
    click(admin, "Replace", "link")
    fill(admin, Name="Mammo new", Serial="SN-NEW")
    apply(admin)
    new = directory.device("Mammo new")
    assert (new.aes, new.connections, new.serial_number) == (old.aes, old.connections, "SN-NEW")
    admin.goto(f"{web.url}/edit/device-add")
    fill(admin, Name="CT new", AE_title="CT{n:02}", Host="new.example")
    expect(admin.get_by_text("That gives CT01.")).to_be_visible()
    apply(admin)
    click(admin, "Add capabilities", "link")
    admin.get_by_role("searchbox").fill("dose rt")
    expect(admin.get_by_label("CT Image Storage", exact=True)).to_be_hidden()
    admin.get_by_label("RT Dose Storage").check()
    apply(admin)
    assert "1.2.840.10008.5.1.4.1.1.481.2" in {
        each.sop_class for each in directory.device_of("CT01").aes[0].capabilities
    }


def test_an_admin_manages_accounts_and_undoes_a_colleagues_plan(admin, web, site):
    click(admin, "Accounts", "link")
    fill(admin, Name="second")
    admin.get_by_label("Role", exact=True).select_option("admin")
    click(admin, "Add the account")
    colleague = dcmconf.connect(site.url, bind_dn="second", password=admin.locator("#password").inner_text())
    colleague.set_devices({"site": "South"}, description="theirs")
    site.connect().set_device("RIS", description="mine")
    click(admin, "History", "link")
    fill(admin, Account="second", Since="1h")
    click(admin, "Search")
    expect(admin.get_by_role("row")).to_have_count(2)
    click(admin, "Undo Change 36 devices")
    confirm(admin)
    assert [each.name for each in site.connect().devices(field="description=*")] == ["RIS"]
    click(admin, "Accounts", "link")
    admin.get_by_label("Change second").click()
    admin.get_by_label("Role of second").select_option("reader")
    click(admin, "Set the role")
    expect(admin.get_by_role("status")).to_contain_text("role reader")
    with pytest.raises(dcmconf.DeniedError):
        colleague.set_device("RIS", model="no longer")
    admin.get_by_label("Change second").click()
    click(admin, "Remove second for good")
    expect(admin.get_by_role("rowheader")).to_have_text(["admin"])
    click(admin, "History", "link")
    expect(admin.get_by_role("main")).to_contain_text("account 'second'")


def test_a_reader_changes_their_own_password_and_no_account(page, web, site):
    _, password = add_account(site.server.folder, "viewer", "reader")
    sign_in(page, web, "viewer", password)
    click(page, "viewer (reader): change your password", "link")
    for current in ("not this one", password):
        fill(page, Current=current, New="correct horse", Once="correct horse")
        click(page, "Change the password")
    expect(page.get_by_role("status")).to_contain_text("Set a new password")
    assert dcmconf.connect(site.url, bind_dn="viewer", password="correct horse").devices()
    with pytest.raises(dcmconf.DeniedError):
        dcmconf.connect(site.url, bind_dn="viewer", password=password)
    assert page.goto(f"{web.url}/accounts").status == 403
    assert "correct horse" not in "".join(each.read_text() for each in Path().glob("web-*.log"))
