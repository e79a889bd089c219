import pytest

from dcmconf import ConflictError, NotFoundError
from tests.support.sites import device_ldif


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda each: each.set_device("RIS", installed=False), "its device 'RIS' is not installed"),
        (lambda each: each.set_ae("WORKLIST", installed=False), "it is not installed"),
        (lambda each: each.set_ae("WORKLIST", acceptor=False), "does not accept"),
        (lambda each: each.set_connection("RIS", "dicom", port=None), "has a port"),
        (lambda each: each.set_connection("RIS", "dicom", installed=False), "with a port is installed"),
        (lambda each: each.set_connection("RIS", "dicom", web_path="/rs"), "speaks DICOM"),
        (lambda each: each.remove_ae("WORKLIST", force=True, keep_titles=True), "No AE has the title"),
    ],
)
def test_resolve_says_why_there_is_no_endpoint(hospital, change, reason):
    change(hospital)
    with pytest.raises(NotFoundError, match=reason):
        hospital.resolve("WORKLIST")
    peer = hospital.startup("CT Radiology").peer("WORKLIST")
    assert not peer.endpoints and reason in peer.problem


def test_startup_finds_a_device_by_name_serial_number_or_title(hospital):
    config = hospital.startup("ct radiology")
    assert config == hospital.startup(serial="CT-73104") == hospital.startup(title="CT_01")
    assert [(peer.title, [each.tls for each in peer.endpoints]) for peer in config.peers] == [
        ("PACS", [False, True]),
        ("WORKLIST", [False]),
    ]


def test_a_shared_serial_number_is_a_conflict(hospital):
    with pytest.raises(ConflictError, match="has the serial number"):
        hospital.set_device("RIS", serial_number="CT-73104")
    hospital.set_device("RIS", serial_number="CT-73104", manufacturer="Another")
    with pytest.raises(ConflictError, match="'CT Radiology', 'RIS'"):
        hospital.startup(serial="CT-73104")


def test_a_duplicate_title_does_not_resolve_to_either(file_site):
    file_site.force(device_ldif("A", "SAME") + device_ldif("B", "SAME", host="other", register=False))
    assert "several devices: 'A', 'B'" in file_site.cli("resolve", "SAME", code=4).err


def test_impact_lists_both_directions(file_hospital):
    file_hospital.set_ae("NEURO_WS", preferred_calling=["CT_01"])
    impact = file_hospital.impact("NEURO_WS")
    assert [(each.calling, each.declared_by) for each in impact.inbound] == [
        ("CT_01", "called"),
        ("MR_01", "calling"),
        ("PACS", "calling"),
    ]
    assert [each.called for each in impact.outbound] == ["PACS"]
    assert file_hospital.impact("PACS").same_address == ["PACS_RT"]


@pytest.mark.parametrize(
    ("calling", "called", "problem"),
    [
        ("PET_VAN", "PACS", "PET_VAN is not installed"),
        ("PACS", "US_01", "does not accept"),
        ("CT_01", "PACS_RT", "TLS only"),
        ("CT_01", "FILM_01", "accepts nothing"),
    ],
)
def test_match_says_what_is_missing(file_site, file_hospital, calling, called, problem):
    assert problem in file_site.cli("match", calling, called, code=1).out


def test_match_notes_character_sets_and_can_insist_on_a_sop_class(file_hospital):
    file_hospital.set_ae("CT_01", character_sets=["ISO_IR 144"])
    assert (match := file_hospital.match("CT_01", "PACS")).ok and "ISO_IR 144" in match.notes[0]
    assert not file_hospital.match(
        "CT_01", "PACS", sop_classes=["CTImageStorage", "ModalityPerformedProcedureStep"]
    ).ok


def test_what_is_not_installed_makes_a_broken_link_and_shares_no_address(file_site):
    directory = file_site.connect()
    directory.provision("Archive", host="h", port=104, title="PACS")
    directory.provision("Old", host="h", port=104, title="OLD", peers=["PACS"], installed=False)
    impact = directory.impact("PACS")
    assert (impact.inbound[0].problem, impact.same_address) == ("OLD: it is not installed", [])
