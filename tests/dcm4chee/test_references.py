"""Every reference follows, or the change is refused."""

import json
import re

import pytest

import dcmconf
from dcmconf.tree import references
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.references import Name
from tests.support import archive
from tests.support.servers import Authority
from tests.support.sites import DEVICES, PEER_SCHEMAS, ROOT, content, device_ldif, needs_peers, write


def text(site):
    return site.export().decode().replace("\n ", "")


def errors(site):
    return sorted({each.rule for each in site.connect().check() if each.severity == "error"})


@pytest.mark.parametrize(
    ("attribute", "old", "new"),
    [
        ("dcmURI", "dicom:OLD", "dicom:N%20W"),
        ("dcmURI", "file:///OLD", "file:///OLD"),
        ("dcmURI", "dicom:OLDER", "dicom:OLDER"),
        ("DCMRETRIEVEAET", "OLD", "N W"),
        ("dcmWebServicePath", "/OLD/aets/OLD/rs", "/OLD/aets/N%20W/rs"),
        ("dcmMasqueradeCallingAETitle", "[OLD]OLD", "[N W]N W"),
        ("dcmMasqueradeCalledAETitle", "OLD:OLD", "N W:OLD"),
        ("dcmCStoreSCUOfCMoveSCP", "OLD=OLD", "N W=N W"),
        ("dcmLimitAssociationsInitiatedBy", "OLD=2", "N W=2"),
        ("dcmUseCallingAETitleAs", "OLD", "OLD"),
    ],
)
def test_a_title_follows_where_it_is_one_and_nowhere_else(attribute, old, new):
    entry = Entry.new(DN.parse("cn=x"), "dcmExporter", **{attribute: old})
    assert references.followed(entry, {Name.of("title", "OLD"): "N W"}).texts(attribute) == [new]


@needs_peers
def test_the_table_has_what_the_schemas_describe_as_a_title():
    not_titles = """dicomApplicationCluster dcmOtherAETitle dcmAECacheStaleTimeout
        hl7ScheduledStationAETInOrder dcmUseCallingAETitleAs dcmUPS2MWLScheduledStationNameCode
        dcmIanTrigger dcmUPSWorklistLabel""".split()
    schemas = "".join(path.read_text() for path in PEER_SCHEMAS)
    found = re.findall(r"NAME '(\w+)'\s+DESC '([^\n]*)'\s+EQUALITY caseExactIA5Match", schemas)
    titles = [
        name
        for name, about in found
        if name not in not_titles
        and ("AE Title" in about or re.search(r"(AET|AETitle|SCP|SCU|Destination|AE)$", name))
    ]
    assert len(titles) > 40
    for name in titles:
        entries = (Entry.new(DN.parse("cn=x"), "x", **{name: each}) for each in ("T", "[T]U", "T:1", "T=1"))
        assert "T" in {each.name.text for entry in entries for each in references.mentions(entry)}, name


def test_a_rename_takes_references_along_and_lists_the_guesses(hub):
    before, directory = content(hub.export()), hub.connect()
    notes = " ".join(directory.rename_ae("VAULT", "SAFE").notes)
    assert "dcmURI: dicom:SAFE\n" in text(hub) and "SAFE:3\n" in text(hub)
    assert "dcmProperty 'note=copies to VAULT'" in notes
    assert "POST http://hub.example:8080/dcm4chee-arc/ctrl/reload" in notes
    notes = " ".join(directory.rename_ae("HUB", "CORE").notes)
    assert re.findall(r"^\w+: .*\bHUB\b.*", text(hub).replace("HUB-RS", ""), re.MULTILINE) == []
    assert "'/dcm4chee-arc/aets/HUB/rs'" in notes and "dcmWebAppName 'HUB-RS'" in notes
    assert "dcm4chee-arc.DeviceName to 'core'" in " ".join(directory.rename_device("hub", "core").notes)
    assert "dcmUIConfigurationDeviceName: core\n" in text(hub) and errors(hub) == []
    for _ in range(3):
        directory.undo()
    assert content(hub.export()) == before


@pytest.mark.parametrize(
    ("command", "named"),
    [
        (["device", "remove", "vault"], "nightly' in 'hub' refers to 'VAULT' by its dcmURI"),
        (["ae", "remove", "VAULT"], "dcmMultipleStoreAssociations"),
        (["ae", "remove", "HUB"], "dcmWebAppName=HUB-RS"),
        (["device", "remove", "ris"], "hl7PSUReceivingApplication"),
        (["import", "without.json", "--prune"], "dcmExporterID=nightly"),
        (["import", "delete.ldif"], "dcmExporterID=nightly"),
    ],
    ids=lambda each: " ".join(each) if isinstance(each, list) else "",
)
def test_what_something_depends_on_goes_only_by_force(hub, command, named):
    site = json.loads(hub.cli("export", "--format", "json").data)
    site["devices"] = [each for each in site["devices"] if each["name"] != "vault"]
    write("without.json", json.dumps(site))
    write("delete.ldif", f"dn: dicomAETitle=VAULT,dicomDeviceName=vault,{DEVICES}\nchangetype: delete\n")
    before = hub.export()
    assert named in hub.cli(*command, "--yes", code=4).err and hub.export() == before
    assert "still refers to" in " ".join(hub.cli(*command, "--yes", "--force", "--json").json["notes"])
    assert errors(hub) == ["dangling-reference"]
    hub.cli("undo", "--yes")
    assert content(hub.export()) == content(before)


def test_a_list_of_accepted_callers_is_not_emptied_which_would_accept_all(hub):
    hub.cli("device", "remove", "scanner", "--force", "--yes")
    assert "dcmAcceptedCallingAETitle: CT\n" in text(hub) and errors(hub) == []


def test_a_web_applications_last_connection_goes_only_by_force(hub):
    assert "HUB-RS" in hub.cli("connection", "remove", "hub", "http", code=4).err
    assert "without a connection" in hub.cli("connection", "remove", "hub", "http", "--force").err
    assert errors(hub) == []


def test_an_undo_does_not_take_away_what_a_setting_has_come_to_name(hub):
    hub.cli("device", "add", "new", "--host", "new", "--port", "104", "--aet", "NEW")
    change = (
        f"dn: dcmExporterID=nightly,{archive.ARCHIVE}\nchangetype: modify\n"
        "replace: dcmURI\ndcmURI: dicom:NEW\n"
    )
    hub.connect(home="colleague").import_file(write("change.ldif", change))
    assert "dcmExporterID=nightly" in hub.cli("undo", "--yes", code=4).err


@pytest.mark.parametrize("on_the_device", [False, True])
def test_a_link_to_a_certificate_is_never_left_dangling(hub, on_the_device):
    directory, certificate = hub.connect(), Authority().issue("own")[0].read_bytes()
    own = f"dicomDeviceName=own,{DEVICES}"
    if on_the_device:  # As dcm4che stores it.
        der = "".join(certificate.decode().splitlines()[1:-1])
        more = (
            f"objectClass: pkiUser\nuserCertificate;binary:: {der}\n"
            f"dicomThisNodeCertificateReference: {own}\n"
        )
        directory.import_file(write("own.ldif", device_ldif("own", "OWN", host="own", device=more)))
    else:
        directory.provision("own", host="own", title="OWN")
        directory.add_certificate("own", certificate)
    directory.authorize("hub", "own")
    directory.clone_device("own", "copy", hosts=["copy"], titles=["COPY"])
    assert [(each.device, bool(each.fingerprint)) for each in directory.certificates()] == [
        ("hub", True),
        ("own", True),
    ]
    assert text(hub).count("userCertificate") == 1
    with pytest.raises(dcmconf.ConflictError, match="dicomAuthorizedNodeCertificateReference"):
        directory.remove_device("own")
    directory.remove_device("own", force=True)
    assert directory.certificates() == []


def test_a_clone_refers_to_itself_and_registers_names_of_its_own(hub):
    directory = hub.connect()
    directory.clone_device("hub", "hub2", hosts=["hub2.example"], titles=["TWO"])
    clone = directory.export(devices=["hub2"]).decode().replace("\n ", "")
    assert not re.search(r"\b(HUB|hub)\b", clone) and "/aets/TWO/rs" in clone and "dicom:VAULT" in clone
    directory.clone_device("ris", "ris 2", hosts=["ris2"])
    assert f"dn: dcmWebAppName=TWO-RS,{archive.WEB_NAMES}" in text(hub)
    assert f"dn: hl7ApplicationName=RIS|WARD-ris-2,{archive.HL7_NAMES}" in text(hub) and errors(hub) == []
    for name in ("hub2", "ris 2", "hub", "ris"):
        directory.remove_device(name)
    assert "dcmWebAppName" not in text(hub) and "hl7ApplicationName" not in text(hub)


def test_what_an_undo_or_a_file_brings_in_dangling_is_named_and_no_certificate_link_is(hub):
    directory = hub.connect()
    directory.add_certificate("scanner", Authority().issue("own")[0].read_bytes())
    directory.authorize("hub", "scanner")
    saved = write("saved.ldif", directory.export(devices=["hub"]))
    directory.remove_device("hub")
    removal = directory.history()[0].id
    directory.remove_device("scanner")
    directory.rename_ae("VAULT", "SAFE")
    for bring_back in (lambda: directory.undo(removal), lambda: directory.import_file(saved)):
        notes = " ".join(bring_back().notes)
        assert "title 'VAULT', which does not exist" in notes and "The link is left out" in notes
        assert directory.certificates() == []
        directory.remove_device("hub")


def test_a_link_is_judged_by_whether_it_leads_to_a_certificate(hub):
    directory = hub.connect()
    directory.add_certificate("scanner", Authority().issue("own")[0].read_bytes())
    directory.authorize("hub", "scanner")
    theirs = directory.export("yaml").replace(b"dc=dcmconf", b"o=Elsewhere")
    assert len(directory.import_file(write("theirs.yaml", theirs))) == 0
    (good,) = directory.device("hub").authorized_certificates
    empty, outside = f"dicomDeviceName=vault,{DEVICES}", "cn=ca,dc=dcmconf"
    notes = " ".join(directory.set_device("hub", authorized_certificates=[good, empty, outside]).notes)
    assert directory.device("hub").authorized_certificates == [good, outside]
    assert "left out" in notes and "cn=ca,dc=dcmconf, where no certificate" in notes


def test_a_certificate_beside_the_devices_is_guarded_too(hub):
    der = "".join(Authority().issue("own")[0].read_text().splitlines()[1:-1])
    entry = f"dn: cn=ca,{ROOT}\nobjectClass: applicationProcess\nobjectClass: pkiUser\n"
    hub.cli("import", write("add.ldif", f"{entry}userCertificate;binary:: {der}\n"))
    hub.connect().set_device("hub", authorized_certificates=[f"cn=ca,{ROOT}"])
    delete = write("delete.ldif", f"dn: cn=ca,{ROOT}\nchangetype: delete\n")
    assert "device 'hub' refers to" in hub.cli("import", delete, code=4).err
    hub.cli("import", delete, "--force")
    assert hub.connect().certificates() == []


def test_an_hl7_application_in_a_uri_is_depended_on():
    entry = Entry.new(DN.parse("cn=x"), "dcmPDQService", dcmURI="pdq-hl7:HUB/WARD:RIS/WARD")
    assert [each.name.text for each in references.mentions(entry) if each.use == "needs"] == ["RIS|WARD"]
    renamed = {Name.of("HL7 application", "RIS|WARD"): "RIS|EAST WING"}
    assert references.followed(entry, renamed).text("dcmURI") == "pdq-hl7:HUB/WARD:RIS/EAST%20WING"


@pytest.mark.parametrize("title", ["A:B", "*"])
def test_a_title_that_a_setting_cannot_hold_is_refused(hub, title):
    assert "cannot hold" in hub.cli("ae", "rename", "VAULT", title, code=4).err


def test_an_alias_that_a_setting_names_goes_only_by_force(hub):
    hub.connect().set_ae("VAULT", aliases=["COLD"])
    change = f"dn: {archive.ARCHIVE}\nchangetype: modify\nadd: dcmIanDestination\ndcmIanDestination: COLD\n"
    hub.cli("import", write("change.ldif", change))
    assert "dcmIanDestination" in hub.cli("ae", "set", "VAULT", "--unset", "aliases", code=4).err
    assert "still refers" in hub.cli("ae", "set", "VAULT", "--unset", "aliases", "--force").err


def test_check_mends_the_registries_and_a_taken_name_is_refused(hub):
    before = content(hub.export())
    stale = archive.entry(f"dcmWebAppName=GONE,{archive.WEB_NAMES}", "dcmUniqueWebAppName")
    lost = f"dn: dcmWebAppName=HUB-RS,{archive.WEB_NAMES}\nchangetype: delete\n"
    if hub.url.startswith("ldap"):
        hub.tool("ldapmodify", "-a", input=stale + lost)
        assert errors(hub) == ["unregistered-name"]
    else:
        hub.force(stale)
    hub.cli("check", "--fix")
    assert content(hub.export()) == before
    twin = archive.web_application("HUB-RS", f"dicomDeviceName=vault,{DEVICES}")
    assert "'HUB-RS' is taken by device 'hub'" in hub.cli("import", write("twin.ldif", twin), code=4).err


def test_impact_and_the_map_know_the_references(hub):
    impact = hub.connect().impact("VAULT")
    assert [(each.calling, each.calling_device) for each in impact.inbound] == [("HUB", "hub")]
    assert {each.attribute for each in impact.references} == {"dcmURI", "dcmMultipleStoreAssociations"}
    assert "dcmExporterID=nightly" in hub.cli("impact", "VAULT").out
    assert [(each.calling, each.called) for each in hub.connect().network().links] == [
        ("CT", "HUB"),
        ("HUB", "VAULT"),
    ]
    assert hub.cli("export", "--format", "mermaid").out.count("-->") == 2
