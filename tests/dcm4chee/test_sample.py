"""Each device and AE of dcm4chee's sample is renamed, cloned and removed, and a plain scan is the judge."""

import re

import pytest

import dcmconf
from tests.support.sites import PEER_SCHEMAS, PEERS, Site, content, needs_peers

pytestmark = [needs_peers, pytest.mark.slow]
BASE = "dc=dcm4che,dc=org"


@pytest.fixture(params=["file", "ldap"])
def sample(request):
    if request.param == "ldap":
        start = request.getfixturevalue("start_server")
        return Site.on(start(schemas=PEER_SCHEMAS, base_dn=BASE, load=PEERS / "sample-config.ldif"))
    (site := Site.in_file("sample.ldif", BASE)).cli("import", PEERS / "sample-config.ldif")
    return site


def names_of(entries, device):
    """All that a device and its entries are called."""
    naming = rf"(?:dicomAETitle|dcmWebAppName|hl7ApplicationName)=([^,*]+),dicomDeviceName={device},"
    return {device, *(found[1] for dn in entries if (found := re.match(naming, dn)))}


def unlisted(entries, gone, plan):
    """The values that hold one of the names as a word, and that no note of the plan accounts for."""
    word = re.compile(rf"(?<![A-Za-z0-9])({'|'.join(map(re.escape, gone))})(?![A-Za-z0-9]|_ARC)".encode())
    found = []
    for dn, attributes in entries.items():
        name = dn.partition(",")[0].partition("=")[2]
        for attribute, values in attributes.items():
            for value in filter(word.search, values):
                # A registration stands for the application, which is judged by itself.
                registered = "Names Registry" in dn and any(
                    each.startswith(dn.partition(",")[0] + ",dicomDeviceName") for each in entries
                )
                if not registered and not any(attribute in note and name in note for note in plan.notes):
                    found.append((dn, attribute, value))
    return found


def errors(directory):
    return [each.message for each in directory.check() if each.severity == "error"]


def test_renaming_each_in_turn(sample):
    directory, start = sample.connect(), content(sample.export())
    assert errors(directory) == [] and len(directory.aes()) == 20
    renames = [(directory.rename_device, each.name) for each in directory.devices(capabilities=False)]
    for rename, name in [*renames, *((directory.rename_ae, each.title) for each in directory.aes())]:
        plan = rename(name, "Q7")
        assert unlisted(content(sample.export()), [name], plan) == [] and errors(directory) == [], name
        directory.undo()
        assert content(sample.export()) == start, name


def test_cloning_each_in_turn(sample):
    directory, start = sample.connect(), content(sample.export())
    for device in directory.devices(capabilities=False):
        plan = directory.clone_device(device.name, "Q7", hosts=["q7.example"], template="Q{n}")
        now = content(sample.export())
        added = {dn: now[dn] for dn in now.keys() - start.keys()}
        assert {dn: now[dn] for dn in start} == start and errors(directory) == []
        assert unlisted(added, names_of(start, device.name), plan) == [], device.name
        directory.undo()
        assert content(sample.export()) == start, device.name


def test_removing_each_in_turn(sample):
    directory, start, refused = sample.connect(), content(sample.export()), set()
    removals = [
        *(
            (directory.remove_device, each.name, names_of(start, each.name))
            for each in directory.devices(capabilities=False)
        ),
        *((directory.remove_ae, each.title, [each.title]) for each in directory.aes()),
    ]
    for remove, name, gone in removals:
        try:
            plan = remove(name)
            assert errors(directory) == [], name
        except dcmconf.ConflictError:
            refused.add(name)
            plan = remove(name, force=True)
        assert unlisted(content(sample.export()), gone, plan) == [], name
        directory.undo()
        assert content(sample.export()) == start, name
    assert {"storescp", "DCMQRSCP", "logstash", "hl7rcv", "DCM4CHEE"} <= refused
    assert not {"findscu", "dcm4chee-arc"} & refused


def test_impact_names_the_archive(sample):
    impact = sample.connect().impact("DCMQRSCP")
    assert {each.value for each in impact.references} == {"leading-arc:DCMQRSCP", "stgcmtscu:DCMQRSCP"}
    assert {each.calling_device for each in impact.inbound} == {"dcm4chee-arc"}


def test_removing_a_connection_of_an_audit_repository_names_its_loggers(sample):
    assert "Audit Logger" in " ".join(sample.connect().remove_connection("logstash", "syslog").notes)
