"""Changes to many, a new machine in an old one's place, and whom a plan affects."""

import pytest

from dcmconf import InvalidInputError, NotFoundError, StalePlanError
from tests.support import hospital as generated
from tests.support.servers import Authority
from tests.support.sites import content


@pytest.fixture
def three(file_site):
    with file_site.connect() as directory:
        directory.import_file(generated.site_file())
        yield directory


def test_a_change_by_filter_is_one_plan_with_one_undo(site, hospital):
    before = site.export()
    site.cli("device", "set", "--where", "type=CT", "--where", "type=MR", "--field", "Contract=Gold")
    assert hospital.devices(field="contract=gold") == [
        each for each in hospital.devices() if {"CT", "MR"} & {*each.types}
    ]
    callers = [each.title for each in hospital.aes(peer="PACS")]
    site.cli("ae", "set", "--where", "peer=PACS", "--replace-peer", "PACS=VNA", "--no-probe")
    assert [each.title for each in hospital.aes(peer="VNA", field="probed=no")] == callers
    for _ in range(2):
        site.cli("undo")
    assert site.export() == before


@pytest.mark.parametrize(
    ("where", "code"),
    [
        ("site=", 1),
        ("North", 1),
        ("sit=North", 3),
        ("site=Nowhere", 3),
        ("status=off", 1),
        ("status=down", 3),
    ],
)
def test_a_slip_in_a_filter_never_chooses_everything(file_site, file_hospital, where, code):
    before = file_site.export()
    file_site.cli("device", "set", "--where", where, "--not-installed", code=code)
    file_site.cli("export", "--where", where, code=code)
    assert file_site.export() == before
    for empty in ({}, {"site": ""}, {"names": []}):
        with pytest.raises((InvalidInputError, NotFoundError)):
            file_hospital.set_devices(empty, installed=False)


def test_a_shown_plan_is_refused_once_the_filter_chooses_others(three):
    plan = three.dry_run().set_devices({"site": "South"}, description="x")
    three.set_device("RIS", institutions=["South"])
    with pytest.raises(StalePlanError):
        three.apply(plan)
    with pytest.raises(NotFoundError, match="'Gone' is not in the directory"):
        three.set_devices({"names": ["RIS", "Gone"]}, description="x")
    with pytest.raises(InvalidInputError, match="cannot share"):
        three.set_devices({"site": "South"}, serial_number="1")


def test_a_filter_on_aes_spares_their_siblings_and_a_peer_is_not_added_to_itself(three):
    three.add_ae("MG 1", "SIBLING")
    three.set_aes({"field": "Sends to=FILM1"}, clusters=["Printing"])
    three.set_aes({"type": "ARCHIVE"}, add={"preferred_called": ["VNA"]})
    assert [ae.clusters for ae in three.device("MG 1").aes] == [["Printing"], []]
    assert [each.title for each in three.aes(peer="VNA")] == ["PACS"]
    three.set_ae("MG_001", replace_peers={"WORKLIST": "PACS"})
    assert three.device("MG 1").aes[0].services["PACS"] == ["storage", "commitment", "worklist", "mpps"]


def test_a_replaced_scanner_keeps_titles_addresses_and_routes(site, hospital):
    hospital.add_certificate("CT Radiology", Authority().issue("old")[0].read_bytes())
    hospital.set_device("CT Radiology", mac="00005e005301", fields={"Room": "B 1"})
    hospital.set_ae("PACS", add={"preferred_called": ["CT_01"]})
    hospital.confirm_worksheet("CT Radiology")
    before, old = site.export(), hospital.device("CT Radiology")
    done = site.cli("device", "replace", "CT Radiology", "CT new", "--serial", "NEW", "--model", "M2")
    new = hospital.device("CT new")
    assert (new.aes, new.fields, new.serial_number, new.node_certificates) == (old.aes, old.fields, "NEW", [])
    assert [(each.address, each.mac) for each in new.connections] == [
        (each.address, None) for each in old.connections
    ]
    assert "CT_01" in hospital.device_of("PACS").ae("PACS").preferred_called and "Room 'B 1'" in done.err
    assert "affects" not in done.err and hospital.worksheet("CT new").state == "outdated"
    site.cli("undo", "--yes")  # Where a server renames by copying, that deletes the copy.
    assert content(site.export()) == content(before)


def test_a_new_address_behind_the_same_name_affects_the_callers(file_hospital):
    def affected(address):
        return any("affects" in note for note in file_hospital.set_device("RIS", fixed_address=address).notes)

    file_hospital.set_device("RIS", fixed_address=None)
    assert (affected("192.0.2.98"), affected("192.0.2.99")) == (False, True)


@pytest.mark.parametrize(
    ("change", "fate"),
    [
        (lambda view: view.set_device("Archive", host="new.example"), "moves"),
        (
            lambda view: view.set_connection(
                "Archive", "dicom", tls_cipher_suites=["TLS_AES_128_GCM_SHA256"]
            ),
            "moves",
        ),
        (lambda view: view.rename_ae("PACS", "VAULT"), "is renamed"),
        (lambda view: view.set_devices({"type": "ARCHIVE"}, installed=False), "is retired"),
        (lambda view: view.set_ae("PACS", acceptor=False), "can no longer be called"),
        (lambda view: view.remove_device("Archive", force=True), "goes"),
        (lambda view: view.rename_device("Archive", "Vault"), None),
        (lambda view: view.set_device("Archive", description="same place"), None),
    ],
)
def test_a_plan_says_how_many_callers_it_affects(three, change, fate):
    notes = [note.partition(":")[0] for note in change(three.dry_run()).notes if "caller" in note]
    assert notes == ([f"'PACS' {fate}, which affects 103 callers"] if fate else [])


def test_a_taken_address_and_a_template_given_as_a_title_get_a_note(three):
    def notes(**fields):
        return " ".join(
            three.dry_run().provision("New", host="RIS.radiology.hospital.example", **fields).notes
        )

    assert "is taken: 'New' and 'RIS'" in notes(port=6, title="NEW")
    assert not notes(port=7, title="NEW") and not notes(port=6, title="NEW", installed=False)
    assert "--aet-template" in notes(title="CT{n:02}")


def test_callers_count_by_alias_and_by_being_expected(three):
    three.set_ae("VNA", aliases=["OLD"], preferred_calling=["FILM0"])
    three.set_ae("MG_001", preferred_called=["OLD"])
    assert "2 callers: FILM0, MG_001" in three.dry_run().set_device("Next archive", port=5).notes[0]
    three.set_aes({"peer": "VNA"}, replace_peers={"VNA": "PACS"})
    assert three.device("MG 1").aes[0].preferred_called == ["PACS"]
