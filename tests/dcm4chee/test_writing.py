"""What dcmconf writes, dcm4che can use."""

import json

import pytest

import dcmconf
from tests.support import archive
from tests.support.servers import add_account
from tests.support.sites import DEVICES, PEER_SCHEMAS, Site, content, ldap_tool, needs_peers, write


def test_new_entries_get_its_classes_only_where_it_is_in_use(hub):
    hub.cli("device", "add", "mr", "--host", "mr", "--port", "104", "--aet", "MR")
    hub.cli("import", write("more.csv", "name,aet,host,port\nus,US,us,104\n"))
    for name in ("mr", "us"):
        classes = set().union(
            *(each["objectClass"] for each in content(hub.connect().export(devices=[name])).values())
        )
        assert {b"dcmDevice", b"dcmNetworkAE", b"dcmNetworkConnection"} <= classes
    plain = Site.in_file("plain.ldif")
    plain.cli("device", "add", "PET/CT", "--host", "mr", "--port", "104", "--aet", "MR")
    assert b"objectClass: dcm" not in plain.export()


def test_a_new_ae_of_an_archive_can_archive(hub):
    def stored(title):
        return content(hub.export())[f"dicomAETitle={title},{archive.ARCHIVE}"]

    hub.cli("ae", "add", "hub", "--aet", "SECOND")
    assert stored("SECOND") == {**stored("HUB"), "dicomAETitle": {b"SECOND"}}
    directory = hub.connect()
    assert directory.device("hub").ae("SECOND").capabilities == directory.device("hub").ae("HUB").capabilities
    directory.set_ae("SECOND", clusters=["research"])
    hub.cli("ae", "add", "hub", "--aet", "THIRD", "--like", "SECOND", "--profile", "ct", "--no-initiator")
    third = directory.device("hub").ae("THIRD")
    assert (third.clusters, third.initiator) == (["research"], False) and len(third.capabilities) > 1
    assert stored("THIRD")["dcmObjectStorageID"] == {b"disk"}
    assert "no AE 'CT'" in hub.cli("ae", "add", "hub", "--aet", "X", "--like", "CT", code=3).err


def test_an_ae_cannot_use_another_protocols_connection(hub):
    for command in (
        ["add", "hub", "--aet", "B", "--connection", "hl7"],
        ["set", "HUB", "--add-connection", "http"],
    ):
        assert "cannot use the connection" in hub.cli("ae", *command, code=1).err
    with pytest.raises(dcmconf.InvalidInputError, match="cannot use the connection 'dicom'"):
        hub.connect().set_connection("hub", "dicom", protocol="SYSLOG_TLS")


def test_any_device_may_have_the_title_star(hub):
    for device in ("vault", "scanner"):
        hub.cli("ae", "add", device, "--aet", "*")
    directory = hub.connect()
    directory.clone_device("vault", "copy", hosts=["copy"], template="V{n}")
    assert [ae.title for ae in directory.device("copy").aes] == ["*", "V1"]
    assert [each for each in directory.check() if each.severity == "error"] == []
    assert b"dicomAETitle=*,cn=Unique" not in hub.export()
    assert '"*"' not in hub.cli("export", "--format", "orthanc").out
    for kind in ("yaml", "csv"):
        assert len(directory.import_file(write(f"all.{kind}", directory.export(kind)))) == 0
    hub.cli("aet", "reserve", "*", code=1)


@pytest.mark.parametrize(
    "command",
    [
        ["device", "add", "PET/CT", "--host", "pet", "--aet", "PET"],
        ["device", "rename", "scanner", "CT, Room 2"],
        ["device", "clone", "scanner", "a=b", "--host", "b", "--aet", "B"],
        ["ae", "rename", "CT", "CT/1"],
        ["connection", "add", "scanner", "in/out", "--host", "ct", "--port", "1"],
        ["import", "slash.csv"],
    ],
    ids=" ".join,
)
def test_a_name_that_the_archive_cannot_read_needs_force(file_site, command):
    file_site.cli("import", write("hub.ldif", archive.SITE))
    write("slash.csv", "name,aet,host,port\nPET/CT,PET,pet,104\n")
    assert "say --force" in file_site.cli(*command, code=1).err
    assert "cannot read" in file_site.cli(*command, "--force").err


def test_only_a_plan_that_concerns_the_archive_asks_for_a_reload(hub):
    directory = hub.connect()
    assert directory.set_device("vault", description="spare").notes == []
    for plan in (directory.set_device("vault", host="moved"), directory.set_device("hub", description="x")):
        assert "ctrl/reload" in " ".join(plan.notes)


def test_match_honours_accepted_callers_and_shared_capabilities(hub):
    directory = hub.connect()
    for title in ("CT", "VAULT"):
        directory.set_capabilities(
            title, [dcmconf.TransferCapability(sop_class="CTImageStorage", role="SCU")]
        )
    assert directory.match("CT", "HUB").ok
    assert directory.match("VAULT", "HUB").problems == [
        "HUB rejects calls from VAULT: its dcmAcceptedCallingAETitle lists others."
    ]
    more = archive.entry(
        f"dicomAETitle=SHARER,{archive.ARCHIVE}",
        "dicomNetworkAE dcmNetworkAE",
        dicomNetworkConnectionReference=f"cn=dicom,{archive.ARCHIVE}",
        dicomAssociationAcceptor="TRUE",
        dicomAssociationInitiator="TRUE",
        dcmShareTransferCapabilitiesFromAETitle="HUB",
    )
    more += (
        f"dn: dicomAETitle=VAULT,dicomDeviceName=vault,{DEVICES}\nchangetype: modify\nadd: objectClass\n"
        "objectClass: dcmNetworkAE\n-\nadd: dcmMasqueradeCallingAETitle\n"
        "dcmMasqueradeCallingAETitle: [HUB]CT\n"
    )
    directory.import_file(write("more.ldif", more))
    assert directory.match("CT", "SHARER").ok and directory.match("VAULT", "HUB").ok


@needs_peers
def test_a_server_with_its_schemas_has_its_registries_and_a_device_registers_there(start_server):
    site = Site.on(server := start_server(schemas=PEER_SCHEMAS))
    assert {archive.WEB_NAMES, archive.HL7_NAMES} <= content(site.export()).keys()
    site.cli("import", write("hub.ldif", archive.SITE))
    login = add_account(server.folder, "vault", "device", "--device", "vault")

    def writes(ldif):
        return ldap_tool("ldapmodify", site.url, login, "-a", input=ldif, check=False).returncode

    def release(name):
        return f"dn: dcmWebAppName={name},{archive.WEB_NAMES}\nchangetype: delete\n"

    def register(name):
        return archive.entry(f"dcmWebAppName={name},{archive.WEB_NAMES}", "dcmUniqueWebAppName")

    assert [
        writes(each) for each in (register("MINE"), release("MINE"), register("HUB-RS"), release("HUB-RS"))
    ] == [0, 0, 68, 50]
    assert (
        writes(archive.entry(f"hl7ApplicationName=A|B,{archive.HL7_NAMES}", "hl7UniqueApplicationName")) == 0
    )
    with dcmconf.connect(site.url, bind_dn=login[0], password=login[1]) as own:
        own.import_file(
            write("own.ldif", archive.web_application("VAULT-RS", f"dicomDeviceName=vault,{DEVICES}"))
        )
        assert f"dcmWebAppName=VAULT-RS,{archive.WEB_NAMES}" in content(site.export())
        own.undo()
        own.add_ae("vault", "*")
    assert b"VAULT-RS" not in site.export()


@needs_peers
def test_the_server_refuses_to_change_an_exporters_title_but_takes_the_entry_anew(start_server):
    site = Site.on(start_server(schemas=PEER_SCHEMAS))
    site.cli("import", write("hub.ldif", archive.SITE))
    dn = f"dcmExporterID=nightly,{archive.ARCHIVE}"
    change = f"dn: {dn}\nchangetype: modify\nreplace: dicomAETitle\ndicomAETitle: CT\n"
    assert site.tool("ldapmodify", input=change, check=False).returncode == 19
    anew = archive.entry(dn, "dcmExporter", dcmURI="dicom:VAULT", dcmQueueName="Export1", dicomAETitle="CT")
    site.tool("ldapmodify", "-a", input=f"dn: {dn}\nchangetype: delete\n\n{anew}")


DEVICE = {
    "dicomDeviceName": "pet",
    "dicomInstalled": True,
    "dicomVendorData": False,
    "dicomNetworkConnection": [
        {"dicomHostname": "pet.example", "dicomPort": 2575, "dcmNetworkConnection": {"dcmProtocol": "HL7"}},
        {
            "cn": "dicom",
            "dicomHostname": "pet.example",
            "dicomPort": 104,
            "dcmNetworkConnection": {"dcmIdleTimeout": 5},
        },
    ],
    "dicomNetworkAE": [
        {
            "dicomAETitle": "PET",
            "dicomAssociationAcceptor": True,
            "dicomAssociationInitiator": False,
            "dicomNetworkConnectionReference": ["/dicomNetworkConnection/1"],
            "dicomTransferCapability": [
                {
                    "dicomSOPClass": "1.2.840.10008.1.1",
                    "dicomTransferRole": "SCP",
                    "dicomTransferSyntax": ["1.2.840.10008.1.2"],
                }
            ],
        }
    ],
    "dcmDevice": {"dcmKeyStorePin": "hunter2"},
}


def test_the_device_json_goes_in_and_out_and_says_what_it_leaves(hub):
    done = hub.cli("import", write("pet.json", json.dumps(DEVICE)))
    assert "dcmIdleTimeout, dcmKeyStorePin." in done.err and "hunter2" not in done.err
    exported = hub.cli("export", "--format", "dcm4chee", "--device", "pet").json
    (ae,) = exported["dicomNetworkAE"]
    (pointer,) = ae["dicomNetworkConnectionReference"]
    assert exported["dicomNetworkConnection"][int(pointer[-1])] == {
        "cn": "dicom",
        "dicomHostname": "pet.example",
        "dicomPort": 104,
    }
    assert DEVICE["dicomNetworkConnection"][0] in exported["dicomNetworkConnection"]
    assert ae == {**DEVICE["dicomNetworkAE"][0], "dicomNetworkConnectionReference": [pointer]}
    directory = hub.connect()
    directory.set_device("pet", vendor_data=[b"kept"])
    everything = hub.cli("export", "--format", "dcm4chee")
    assert "probed" not in everything.err
    assert "vendor_data" in everything.err and "would replace the device" in everything.err
    assert len(directory.import_file(write("all.json", everything.data), prune=True)) == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Connection/1", "Connection/2", "line 27: '/dicomNetworkConnection/2' is none of the device's 2"),
        ('"dicomPort": 104', '"dicomPort": 0', "line 16"),
        ('"dicomNetworkAE": [', '"dicomNetworkAE": [1,', "Expected a dicomNetworkAE object"),
    ],
)
def test_a_fault_in_the_device_json_is_named_with_its_line(file_site, old, new, cause):
    path = write("pet.json", json.dumps(DEVICE, indent=1).replace(old, new))
    assert cause in file_site.cli("import", path, code=1).err
