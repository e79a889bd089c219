import pytest

from dcmconf import ConflictError
from tests.support.sites import write


def outdated(site):
    return {each["device"]: each["changes"] for each in site.cli("worksheet", "--outdated", "--json").json}


def test_moving_the_archive_lists_its_callers_until_each_is_confirmed(site, hospital):
    assert outdated(site) == {}
    site.cli("worksheet", "--confirm", "--all")
    assert not hospital.confirm_worksheets()
    callers = {each.device for each in hospital.aes(peer="PACS", status="installed")}
    archive, printed = hospital.device_of("PACS"), hospital.worksheet("CT Radiology")
    for each in archive.connections:
        hospital.set_connection(archive.name, each.name, host="moved.example")
    assert outdated(site).keys() >= {*callers, archive.name}
    (change,) = outdated(site)["CT Radiology"]
    assert archive.connections[0].host in change["old"] and "PACS at moved.example:" in change["new"]
    site.cli("worksheet", "CT Radiology", "--confirm", "--code", printed.code, code=4)
    site.cli("worksheet", "CT Radiology", "--confirm", "--by", "Field service")
    assert "CT Radiology" not in outdated(site)
    assert "Entered by Field service" in site.cli("worksheet", "CT Radiology").out


@pytest.fixture
def confirmed(file_site):
    directory = file_site.connect()
    for name in ("PACS", "RIS", "VNA"):
        directory.provision(name, host=name.lower(), port=104, title=name)
    directory.provision(
        "CT", host="ct", port=104, title="CT", peers=["RIS"], services=["PACS=storage,commitment"]
    )
    directory.confirm_worksheets()
    return directory


@pytest.mark.parametrize(
    ("change", "changes"),
    [
        (lambda site: site.rename_ae("PACS", "P2"), [("PACS at pacs:104", "P2 at pacs:104")]),
        (lambda site: site.rename_ae("CT", "CT2"), [("CT at ct:104", "CT2 at ct:104")]),
        (lambda site: site.set_device("CT", port=5), [("CT at ct:104", "CT at ct:5")]),
        (
            lambda site: site.set_ae("CT", replace_peers={"PACS": "VNA"}),
            [("PACS at pacs:104", "VNA at vna:104")],
        ),
        (
            lambda site: site.set_device("RIS", installed=False),
            [("RIS at ris:104", "RIS, which cannot be called")],
        ),
        (lambda site: site.set_ae("CT", services={"PACS": ["storage"]}), [("PACS at pacs:104", None)]),
        (lambda site: site.set_ae("CT", preferred_calling=["VNA"]), [(None, "VNA")]),
        (lambda site: site.set_ae("CT", services={"RIS": ["worklist"]}), []),
        (lambda site: site.set_device("PACS", host="PACS", description="x"), []),
        (lambda site: site.rename_device("PACS", "Archive"), []),
        (lambda site: site.set_ae("VNA", preferred_called=["CT"]), []),
    ],
)
def test_only_what_is_typed_counts_as_a_change(confirmed, change, changes):
    change(confirmed)
    assert [(each.old, each.new) for each in confirmed.worksheet("CT").changes] == changes


def test_a_worksheet_names_destinations_by_service_and_whom_to_tell(confirmed):
    confirmed.set_ae("VNA", preferred_called=["CT"])
    sheet = confirmed.worksheet("ct")
    assert [(each.service, each.title) for each in sheet.aes[0].destinations] == [
        ("storage", "PACS"),
        ("commitment", "PACS"),
        (None, "RIS"),
    ]
    assert {(each.title, each.relation) for each in sheet.tell} == {
        ("PACS", "is called"),
        ("RIS", "is called"),
        ("VNA", "calls"),
    }


def test_a_confirmation_outlives_imports_and_renames_but_is_not_cloned(confirmed):
    for kind in ("yaml", "xlsx", "ldif"):
        assert not confirmed.import_file(write(f"a.{kind}", confirmed.export(kind)), prune=True)
    confirmed.rename_device("CT", "CT 1")
    confirmed.clone_device("CT 1", "CT 2", hosts=["ct2"], titles=["CT2"])
    assert [each.state for each in confirmed.worksheets(name="CT*")] == ["current", "unconfirmed"]


def test_a_shown_confirmation_is_refused_once_the_values_have_changed(confirmed):
    plan = confirmed.dry_run().confirm_worksheet("CT", by="someone")
    confirmed.set_device("PACS", port=1)
    with pytest.raises(ConflictError):
        confirmed.apply(plan)
