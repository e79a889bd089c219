import base64
import os
import re
import socket
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from dcmconf.directory.logs import syslog
from tests.support import programs
from tests.support.servers import Authority, Server
from tests.support.sites import DEVICES, HOSPITAL, cli, write


def test_the_server_records_any_clients_changes_with_old_and_new_values(ldap_site):
    ldap_site.cli("import", HOSPITAL)
    ldap_site.tool(
        "ldapmodify",
        input=(
            f"dn: cn=dicom,dicomDeviceName=RIS,{DEVICES}\nchangetype: modify\nreplace: "
            "dicomPort\ndicomPort: 7\n"
        ),
    )
    ldap_site.cli("device", "rename", "RIS", "Scheduler")
    ldap_site.cli("device", "set", "Scheduler", "--description", "new")
    found = ldap_site.cli("history", "Scheduler", "--json").json
    assert {each["user"] for each in found} == {ldap_site.server.bind_dn} and found[-1]["action"] == "add"
    fields = [field for each in found for field in each["fields"]]
    assert fields[0] == {
        "field": "description",
        "old": ["Worklist and performed procedure steps"],
        "new": ["new"],
    }
    assert {"field": "port", "old": ["1050"], "new": ["7"]} in fields and {
        "field": "name",
        "old": ["RIS"],
        "new": ["Scheduler"],
    } in fields
    assert "description 'Worklist" in ldap_site.cli("history", "--server", "--limit", 1).out


def rsyslog(port, authority=None):
    if authority:
        certificate, key = authority.issue("collector")
        source = (
            f'global(defaultNetstreamDriverCAFile="{authority.certificate}" '
            f'defaultNetstreamDriverCertFile="{certificate}" defaultNetstreamDriverKeyFile="{key}")\n'
            'module(load="imtcp" StreamDriver.Name="gtls" StreamDriver.Mode="1" '
            f'StreamDriver.AuthMode="anon")\ninput(type="imtcp" address="127.0.0.1" port="{port}")\n'
        )
    else:
        source = f'module(load="imudp")\ninput(type="imudp" address="127.0.0.1" port="{port}")\n'
    output = (
        'template(name="t" type="string" string="%pri% %msgid% %msg%\\n")\nauthpriv.* action(type="omfile" '
        f'file="{Path("audit.log").resolve()}" template="t")\n'
    )
    configuration = write(
        "rsyslog.conf", f'global(net.enableDNS="off" localHostname="collector")\n{source}{output}'
    ).resolve()
    return programs.running(
        [programs.need("rsyslogd"), "-n", "-iNONE", "-f", configuration],
        port if authority else None,
        log="rsyslog.log",
    )


def received(number):
    lines = programs.wait_for(
        lambda: (
            Path("audit.log").exists()
            and len(found := Path("audit.log").read_text().splitlines()) >= number
            and found
        ),
        "messages",
    )
    assert all(line.startswith("85 DICOM+RFC3881 \ufeff<?xml") for line in lines)
    return [ElementTree.fromstring(line.partition("\ufeff")[2]) for line in lines]


@pytest.mark.parametrize("scheme", ["tls", "udp"])
def test_rsyslog_receives_each_plan_also_those_made_while_it_was_down(file_site, monkeypatch, scheme):
    authority, port = Authority(), programs.free_port()
    monkeypatch.setenv("DCMCONF_AUDIT_URL", f"{scheme}://127.0.0.1:{port}")
    monkeypatch.setenv("DCMCONF_AUDIT_CA_CERT", str(authority.certificate))
    outcome = file_site.cli(
        "device", "add", "CT <&>", "--host", "ct", "--aet", "CT", "--description", "pin 4711"
    )
    assert "1 message kept" in outcome.err
    with rsyslog(port, authority if scheme == "tls" else None):
        programs.wait_for(
            lambda: time.sleep(0.2) or cli("audit", "flush", code=None).code == 0, "the collector"
        )
        file_site.cli("connection", "set", "CT <&>", "dicom", "--tls")
        first, second = received(2)
    assert [each.find("*/EventID").get("csd-code") for each in (first, second)] == ["110113"] * 2
    assert [each.find("*/EventTypeCode").get("csd-code") for each in (first, second)] == ["110131", "110129"]
    description = base64.b64decode(
        first.find("*/ParticipantObjectDetail[@type='Alert Description']").get("value")
    ).decode()
    assert description.startswith("Add device 'CT <&>'") and "4711" not in description
    assert cli("audit", "flush", "--json").json == {"sent": 0}


def test_nothing_goes_to_a_collector_that_is_not_verified(file_site, monkeypatch):
    port = programs.free_port()
    monkeypatch.setenv("DCMCONF_AUDIT_URL", f"tls://127.0.0.1:{port}")
    with rsyslog(port, Authority()):
        assert re.search(
            "certificate failed the check.*1 message kept", file_site.cli("aet", "reserve", "A").err
        )


def spooled():
    """With no collector there, each message stays in the spool."""
    messages = [path.read_bytes() for path in sorted(Path("home/audit-spool").glob("*.syslog"))]
    assert all(len(each) <= syslog.MAX_MESSAGE for each in messages)
    return [ElementTree.fromstring(each.decode().partition("\ufeff")[2]) for each in messages]


def description(message):
    return base64.b64decode(message.find("*/ParticipantObjectDetail").get("value")).decode()


def test_every_device_is_named_however_large_the_plan(file_site, monkeypatch):
    file_site.cli("device", "add", "Zoo", "--host", "old", "--aet", "ZOO")
    monkeypatch.setenv("DCMCONF_AUDIT_URL", f"tls://127.0.0.1:{programs.free_port()}")
    names = [f"{'&' * 100} {number}" for number in range(30)]
    rows = [
        f"- {{name: '{name}', host: h, aet: T{number}, profile: ct}}" for number, name in enumerate(names)
    ]
    file_site.cli("import", write("a.yaml", "\n".join(["devices:", *rows, "- {name: Zoo, host: new}"])))
    parts = list(map(description, spooled()))
    assert len(parts) > 2 and all(f"part {n} of {len(parts)}" in part for n, part in enumerate(parts, 1))
    text = "\n".join(parts)
    assert (
        all(f"add device {name!r}" in text for name in names) and "connection 'dicom' of 'Zoo': host" in text
    )


def test_users_are_named_as_the_standard_asks_and_the_servers_upkeep_is_reported(stack, monkeypatch):
    server = Server.make(stack, "--base-dn", "dc=example,dc=org")
    monkeypatch.setenv("DCMCONF_AUDIT_URL", f"tls://127.0.0.1:{programs.free_port()}")
    cli("aet", "reserve", "A", "--bind-dn", "admin", "--password-file", server.folder / "admin.password")
    for step in (["renew-cert"], ["backup", "b.tar.gz"], ["stop"], ["restore", "b.tar.gz"]):
        server.do(*step)
    first, *upkeep = spooled()
    person, process = (each.attrib for each in first.findall("ActiveParticipant"))
    assert (person["UserID"], person["AlternativeUserID"]) == (
        "admin@example.org",
        "cn=admin,ou=Accounts,dc=example,dc=org",
    )
    assert (process["UserID"], process["UserName"]) == (str(os.getpid()), "dcmconf")
    assert [description(each).split()[0] for each in upkeep] == ["Renewed", "Saved", "Restored"]
    assert {each.find("ActiveParticipant").get("UserID").partition("@")[2] for each in upkeep} == {
        socket.gethostname()
    }
