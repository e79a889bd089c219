import pytest
from hypothesis import given, settings

from dcmconf import ConflictError, Connection, InvalidInputError, NotFoundError, TransferCapability
from dcmconf.model import uids
from tests.support import strategies
from tests.support.plain_slapd import plain_slapd
from tests.support.sites import HOSPITAL, content, device_ldif


def errors(directory):
    return [each.message for each in directory.check() if each.severity == "error"]


@pytest.mark.parametrize("name", ["CT, Room 2", "US+Echo", "PET/CT", "#1 Röntgen (alt)", 'a\\b "c" <d>; *=$'])
def test_awkward_names_survive_add_show_rename_resolve_and_remove(site, name):
    empty, title = site.export(), "A*B (1)"
    site.cli("device", "add", name, "--host", "h.example", "--port", 104, "--aet", title)
    assert site.cli("device", "show", name, "--json").json["aes"][0]["title"] == title
    site.cli("device", "rename", name, f"{name} 2")
    assert site.cli("resolve", title, "--json").json["device"] == f"{name} 2"
    site.cli("resolve", "A*", code=3)
    site.cli("device", "remove", f"{name} 2", "--yes")
    assert site.export() == empty


def test_any_device_reads_back_and_is_undone(directory):
    empty = directory.export()

    @settings(max_examples=40)
    @given(strategies.devices())
    def round_trip(device):
        directory.add_device(device)
        assert strategies.normal(directory.device(device.name)) == strategies.normal(device)
        directory.undo()
        assert directory.export() == empty

    round_trip()


def test_without_a_profile_an_ae_gets_verification_and_without_a_port_it_accepts_nothing(directory):
    directory.provision("CT", host="ct", title="CT")
    (ae,) = directory.device("CT").aes
    assert {each.sop_class for each in ae.capabilities} == {uids.VERIFICATION} and not ae.acceptor


def test_a_device_name_is_taken_whatever_its_case(hospital):
    with pytest.raises(ConflictError, match="'RIS' already"):
        hospital.provision("ris", host="h", title="NEW")


def test_an_unknown_device_suggests_the_near_one(hospital):
    with pytest.raises(NotFoundError, match="Did you mean 'Main Archive'"):
        hospital.device("main archiv")


def test_a_rename_may_change_only_the_case(site, hospital):
    if site.kind == "apacheds":
        assert "by way of another" in site.cli("device", "rename", "RIS", "Ris", code=1).err
        return
    hospital.rename_device("RIS", "Ris")
    assert hospital.resolve("WORKLIST").device == "Ris" and not errors(hospital)
    hospital.undo()
    assert hospital.resolve("WORKLIST").device == "RIS"


def test_rename_keeps_connection_references(hospital):
    hospital.set_connection("Main Archive", "dicom-tls", name="secure")
    hospital.rename_device("Main Archive", "PACS, new")
    assert [ae.connections for ae in hospital.device("PACS, new").aes] == [["dicom", "secure"], ["secure"]]
    assert not errors(hospital)


def test_rename_copies_and_deletes_where_the_server_cannot_rename():
    with plain_slapd(extra="restrict rename") as site, plain_slapd() as usual:
        for each in (site, usual):
            each.initialize()
            each.cli("import", HOSPITAL)
            each.cli("device", "rename", "Main Archive", "Vault")
            each.cli("ae", "rename", "PACS", "VAULT")
        assert content(site.export()) == content(usual.export())


def test_renaming_an_ae_moves_its_reservation_and_its_mentions(hospital):
    hospital.set_ae("MR_01", preferred_calling=["PACS"])
    hospital.rename_ae("PACS", "VAULT")
    ae = hospital.device("MR 3T").aes[0]
    assert (ae.preferred_called, ae.preferred_calling) == (["VAULT", "WORKLIST", "NEURO_WS"], ["VAULT"])
    assert hospital.reservation("PACS") is None and hospital.reservation("VAULT").registered


def test_a_clone_takes_new_titles_and_hosts_and_no_serial_number(hospital):
    hospital.set_device("Main Archive", serial_number="1")
    hospital.set_ae("PACS_RT", preferred_called=["PACS", "CT_01"])
    hospital.clone_device("Main Archive", "Spare", hosts=["spare.example"], template="SP{n}")
    clone = hospital.device("Spare")
    assert [(ae.title, ae.preferred_called) for ae in clone.aes][1] == ("SP2", ["SP1", "CT_01"])
    assert (
        clone.serial_number is None
        and clone.aes[0].capabilities == hospital.device("Main Archive").aes[0].capabilities
    )
    assert str(hospital.resolve("SP2").endpoints[0]) == "spare.example:2762 (TLS)" and not errors(hospital)
    with pytest.raises(InvalidInputError, match="2 new titles"):
        hospital.clone_device("Main Archive", "Third", hosts=["h"], titles=["ONE"])


def test_a_preferred_device_goes_only_by_force(hospital):
    with pytest.raises(ConflictError, match=r"preferred peer of 'CT_01', 'CT_02'.*--force"):
        hospital.remove_device("RIS")
    hospital.remove_device("RIS", force=True)
    assert hospital.device("CT Radiology").aes[0].preferred_called == ["PACS"] and not hospital.check()


def test_titles_can_be_kept_for_a_successor(hospital):
    hospital.remove_device("RIS", force=True, keep_titles=True)
    hospital.provision("New RIS", host="new", port=1, title="WORKLIST", use_reserved=True)
    assert hospital.startup("CT Radiology").peer("WORKLIST").device == "New RIS"


def test_connections_are_added_changed_and_removed(hospital):
    hospital.add_connection("RIS", Connection(name="second", host="b", port=2))
    hospital.set_connection("RIS", "second", port=3)
    hospital.remove_connection("RIS", "dicom")
    assert [str(each) for each in hospital.resolve("WORKLIST").endpoints] == ["b:3"]
    with pytest.raises(ConflictError, match="only connection"):
        hospital.remove_connection("RIS", "second")


def test_a_connection_without_a_name_is_named_as_dcm4che_would_and_follows_its_address(hospital):
    hospital.add_connection("RIS", Connection(host="b", port=2))
    hospital.set_connection("RIS", "b:2", host="c")
    assert (
        b"dicomNetworkConnectionReference: dicomHostname=c+dicomPort=2,dicomDeviceName=RIS,cn=Devices"
        in hospital.export()
    )
    assert not hospital.check()


def test_a_connection_can_be_given_a_name_and_lose_it_again(hospital):
    hospital.add_connection("RIS", Connection(host="b", port=2))
    hospital.set_connection("RIS", "b:2", name="named")
    assert hospital.device("RIS").aes[0].connections == ["dicom", "named"]
    hospital.undo()
    assert hospital.device("RIS").aes[0].connections == ["dicom", "b:2"]


def test_capabilities_gain_syntaxes_and_are_removed(hospital):
    hospital.add_capabilities(
        "PACS_RT",
        [TransferCapability(sop_class="RTDoseStorage", role="SCP", transfer_syntaxes=["RLELossless"])],
    )
    hospital.remove_capabilities("PACS_RT", ["Verification", "RTPlanStorage"])
    (left,) = hospital.device_of("PACS_RT").ae("PACS_RT").capabilities
    assert list(map(uids.keyword, left.transfer_syntaxes)) == ["ImplicitVRLittleEndian", "RLELossless"]


def test_vendor_data_can_be_replaced_though_it_has_no_equality_rule(hospital):
    for data in ([b"\0"], [b"\0", b"\xff"], [b"\xff"], []):
        hospital.set_device("RIS", vendor_data=data)
        assert hospital.device("RIS").vendor_data == data


@pytest.mark.parametrize(
    ("selection", "titles"),
    [
        ({"type": "pt"}, ["PET_VAN"]),
        ({"cluster": "neuro*"}, ["MR_01", "NEURO_WS"]),
        ({"department": "Emergency"}, ["CT_02"]),
        ({"host": "ct?.*"}, ["CT_01", "CT_02"]),
        ({"title": "PACS*"}, ["PACS", "PACS_RT"]),
        ({"title": "pacs*"}, []),
        ({"sop_class": "ModalityWorklistInformationModelFind", "role": "SCP"}, ["WORKLIST"]),
    ],
)
def test_lists_are_filtered(hospital, selection, titles):
    assert [each.title for each in hospital.aes(**selection)] == titles
    assert {each.name for each in hospital.devices(**selection)} == {
        hospital.device_of(title).name for title in titles
    }


def test_one_bad_entry_hides_nothing_and_can_still_be_edited(site, hospital):
    site.force(device_ldif("Odd", "THIS_TITLE_IS_FAR_TOO_LONG", host="not a host", port="99999"))
    hospital.set_device("Odd", description="to be fixed")
    assert len(hospital.devices()) == 13 and hospital.device("Odd").connections[0].port == 99999
    hospital.rename_ae("THIS_TITLE_IS_FAR_TOO_LONG", "SHORT")
    assert hospital.device("Odd").aes[0].title == "SHORT"


def test_a_plan_saved_as_ldif_does_the_same_through_ldapmodify(ldap_site, file_hospital):
    ldap_site.cli("import", HOSPITAL)
    for change in (
        lambda each: each.rename_device("Main Archive", "Röntgen, alt"),
        lambda each: each.rename_ae("PACS", "A+B"),
        lambda each: each.remove_device("RIS", force=True),
        lambda each: each.provision("New", host="h", title="N", vendor_data=[b"\0"]),
    ):
        before = ldap_site.export()
        plan = change(ldap_site.connect().dry_run())
        assert ldap_site.export() == before
        ldap_site.tool("ldapmodify", input=plan.to_ldif())
        change(file_hospital)
    assert content(ldap_site.export()) == content(file_hospital.export())
