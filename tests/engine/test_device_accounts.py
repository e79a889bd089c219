import threading
import time

import pytest

import dcmconf
from dcmconf.engine import intent
from dcmconf.engine.header import Header
from dcmconf.server import accounts, binaries, roster
from dcmconf.server.folder import Folder
from dcmconf.server.process import Slapd
from dcmconf.tree.change import Add, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from tests.support import crowd
from tests.support.proxy import Proxy
from tests.support.servers import add_account
from tests.support.sites import DEVICES, REGISTRY, ROOT, Site, ldap_tool
from tests.support.writes import WRITES, cut, filled, processes

LEASE = f"cn=dcmconf lease,{ROOT}"
ARCHIVE = DN.parse(f"dicomDeviceName=Archive,{DEVICES}")


@pytest.fixture
def scanner(ldap_site):
    return add_account(filled(ldap_site).server.folder, "ct", "device", "--device", "CT")


def signed_in(login):
    return {"bind_dn": login[0], "password": login[1], "password_file": None}


def lease_ldif(dn, steps=(), **fields):
    header = Header(
        token="t", summary="forged", intent="i", plan="p", steps=len(steps), until=len(steps), **fields
    )
    packed = intent.pack(intent.Intent(steps)).decode()
    return (
        f"dn: {dn}\nobjectClass: applicationProcess\ndescription: {header.encode().decode()}\nou: {packed}\n"
    )


@pytest.mark.slow
@pytest.mark.parametrize("role", ["device", "admin"])
def test_200_devices_that_register_at_once_all_succeed(ldap_site, role):
    names, logins = [f"ct{number}" for number in range(200)], []
    slapd = Slapd(Folder(ldap_site.server.folder), binaries.find(dcmconf.settings.load()))
    for name in names:
        if role == "device":
            account = accounts.add(slapd, name, role, password := roster.new_password(), name)
        logins.append(
            (name, signed_in((account.dn, str(password))) if role == "device" else ldap_site.options)
        )
    barrier = processes.Barrier(200)
    children = [
        processes.Process(
            target=crowd.register,
            args=(ldap_site.url, logins[first::10], ldap_site.server.folder.parent, barrier),
        )
        for first in range(10)
    ]
    for each in children:
        each.start()
    for each in children:
        each.join(400)
    assert [each.exitcode for each in children] == [0] * 10
    directory = ldap_site.connect()
    assert [each.title for each in directory.aes()] == [f"CT_{number:03}" for number in range(1, 201)]
    assert directory.check() == []


def test_an_admin_finishes_a_devices_write_and_the_title_is_still_the_devices(ldap_site, scanner, impatient):
    cut(ldap_site, lambda directory: directory.add_ae("CT", "CT_2"), 1, delivered=False, **signed_in(scanner))
    assert [each.user for each in ldap_site.connect().pending()] == ["ct"]
    (settled,) = ldap_site.connect().recover()
    assert (settled.user, settled.outcome) == ("ct", "applied")
    ldap_site.connect(**signed_in(scanner)).remove_ae("CT_2")
    assert ldap_site.connect().check() == []


def test_that_works_over_tls_too_and_is_one_plan_in_the_history(start_server, impatient, monkeypatch):
    site = Site.on(server := start_server(pattern="tls"))
    monkeypatch.setenv("DCMCONF_CA_CERT", str(server.ca_cert))
    login = add_account(server.folder, "ct", "device", "--device", "CT")
    own = dcmconf.connect(server.ldaps_url, **signed_in(login))
    own.provision("CT", host="ct", title="CT")
    before, send = site.cli("export", "--starttls").data, own._store.send

    def until_the_first_delete(writes, upcoming=None):
        if isinstance(writes[0].change, Delete):
            send(writes)
            monkeypatch.setattr(own._store, "search", gone)
            gone()
        return send(writes, upcoming)

    def gone(*_, **__):
        raise dcmconf.UnreachableError("gone")

    monkeypatch.setattr(own._store, "send", until_the_first_delete)
    with pytest.raises(dcmconf.UnreachableError):
        own.remove_device("CT")
    admin = server.connect()
    assert b"Unfinished" not in admin.export() and admin.devices() == []
    assert [each.outcome for each in admin.recover()] == ["applied"]
    latest, earlier = admin.server_plans(limit=2)
    assert (latest.summary, len(latest.changes), earlier.summary[:10]) == (
        "Remove device 'CT'",
        6,
        "Add device",
    )
    admin.undo(latest.id)
    assert admin.export() == before


def test_a_device_settles_its_own_write_and_does_not_hold_up_another(ldap_site, scanner, impatient):
    cut(ldap_site, lambda directory: directory.add_ae("CT", "CT_2"), 2, **signed_in(scanner))
    other = add_account(ldap_site.server.folder, "mr", "device", "--device", "MR")
    ldap_site.connect(**signed_in(other)).provision("MR", host="mr", title="MR")
    assert len(ldap_site.connect().pending()) == 1
    assert [each.outcome for each in ldap_site.connect(**signed_in(scanner)).recover()] == ["applied"]


def test_a_device_does_not_write_into_an_admins_unfinished_plan(ldap_site, scanner, impatient):
    cut(ldap_site, WRITES["rename-ae"], 2)
    with pytest.raises(
        dcmconf.UnreachableError, match=r"Rename AE 'PACS'.*cannot settle it.*Nothing was changed"
    ):
        ldap_site.connect(**signed_in(scanner)).set_device("CT", model="x")


def test_a_devices_plan_that_goes_beyond_its_rights_is_refused_before_its_first_write(ldap_site, scanner):
    ldap_site.connect().set_ae("PACS", preferred_called=["CT"])
    with Proxy(ldap_site.url) as proxy, ldap_site.through(proxy).connect(**signed_in(scanner)) as own:
        with pytest.raises(dcmconf.DeniedError, match="only its own"):
            own.rename_ae("CT", "CT_2")
        ldap_site.connect().set_ae("PACS", preferred_called=[])
        with pytest.raises(dcmconf.DeniedError, match="has not reserved"):
            own.remove_device("CT")
    assert proxy.steps == 0


def test_nobody_but_admins_reads_an_intent_or_touches_anothers_lease(ldap_site, scanner):
    folder = ldap_site.server.folder
    reader, other = (
        add_account(folder, "viewer", "reader"),
        add_account(folder, "mr", "device", "--device", "MR"),
    )
    theirs = f"cn=dcmconf lease,{other[0]}"

    def result(login, ldif):
        return ldap_tool("ldapmodify", ldap_site.url, login, "-a", input=ldif, check=False).returncode

    assert (
        result(scanner, lease_ldif(LEASE))
        == result(reader, lease_ldif(f"cn=dcmconf lease,{reader[0]}"))
        == 50
    )
    assert result(scanner, lease_ldif(theirs)) == 50 and result(other, lease_ldif(theirs)) == 0
    ldap_site.force(lease_ldif(LEASE) + "\n" + lease_ldif(f"cn=part,{LEASE}"))
    assert (
        ldap_site.tool("ldapsearch", "-b", "dc=dcmconf", "(objectClass=applicationProcess)").stdout.count(
            "\nou: "
        )
        == 3
    )
    for login in (scanner, reader, None):
        for condition in ("(objectClass=applicationProcess)", "(&(objectClass=applicationProcess)(ou=e*))"):
            seen = ldap_tool(
                "ldapsearch", ldap_site.url, login, "-b", "dc=dcmconf", condition, check=False
            ).stdout
            assert "\nou:" not in seen and ("ou=e" not in condition or "\ndn:" not in seen)
    for dn in (LEASE, theirs):
        assert result(scanner, f"dn: {dn}\nchangetype: modify\nreplace: description\ndescription: x\n") == 50
    assert result(scanner, f"dn: {theirs}\nchangetype: delete\n") == 50
    moved = f"dn: cn=dicom,dicomDeviceName=CT,{DEVICES}\nchangetype: modrdn\n"
    moved += "newrdn: cn=x\ndeleteoldrdn: 1\nnewsuperior: "
    assert result(scanner, f"{moved}{ROOT}\n") == result(scanner, f"{moved}{other[0]}\n") == 50


def test_only_a_device_account_can_be_acted_for(ldap_site, scanner):
    copy = add_account(ldap_site.server.folder, "copy", "replica")
    for (dn, _), code in ((copy, 50), (scanner, 0)):
        change = (
            f"dn: {dn}\nchangetype: modify\nadd: authzFrom\nauthzFrom: dn.exact:{ldap_site.server.bind_dn}\n"
        )
        assert ldap_tool("ldapmodify", ldap_site.url, scanner, input=change, check=False).returncode == 50
        assert ldap_site.tool("ldapmodify", input=change, check=False).returncode == code


def described(text):
    return Entry.new(ARCHIVE, "dicomDevice", dicomDescription=text)


FORGERIES = {
    "forwards": ([Modify(described("old"), described("forged"))], {}),
    "backwards": ([Modify(described("forged"), described("old")), Add(described("x"))], {"done": 1}),
    "title": ([Delete(Entry.new(DN.parse(f"dicomAETitle=PACS,{REGISTRY}"), "dicomUniqueAETitle"))], {}),
    "account": ([Add(Entry.new(DN.parse("cn=more,ou=Accounts,dc=dcmconf"), "applicationProcess"))], {}),
    "garbled": ([Add(Entry(DN.parse(f"cn=x,dicomDeviceName=CT,{DEVICES}"), {"": (b"",)}))], {}),
    "endless": ([Modify(described("old"), described("old"))] * 5000, {}),
    "no parts": ([], {"parts": 10**9}),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_intent_borrows_no_rights_and_stops_nobody(ldap_site, scanner, impatient, name):
    (steps, fields), before = FORGERIES[name], ldap_site.dump()
    ldap_tool(
        "ldapadd", ldap_site.url, scanner, input=lease_ldif(f"cn=dcmconf lease,{scanner[0]}", steps, **fields)
    )
    with dcmconf.connect(Folder(ldap_site.server.folder).ldapi.server) as almighty:
        almighty.reserve("FREE")
        almighty.release_title("FREE")
        assert ldap_site.dump() == before and almighty.pending() == []
    assert len(ldap_site.cli("server", "account", "list", ldap_site.server.folder, "--json").json) == 2


def test_a_device_that_keeps_renewing_does_not_keep_an_admin_out(ldap_site, scanner, brisk):
    own, stop = f"cn=dcmconf lease,{scanner[0]}", threading.Event()

    def renew():
        for beat in range(2000):
            header = Header(token="t", beat=beat).encode().decode()
            ldif = f"dn: {own}\nobjectClass: applicationProcess\n\n"
            ldif += f"dn: {own}\nchangetype: modify\nreplace: description\ndescription: {header}\n"
            ldap_tool("ldapmodify", ldap_site.url, scanner, "-a", "-c", input=ldif, check=False)
            if stop.wait(0.02):
                return

    (thread := threading.Thread(target=renew)).start()
    try:
        time.sleep(0.2)
        assert ldap_site.connect().reserve_title("FREE") == "FREE" and thread.is_alive()
    finally:
        stop.set()
        thread.join()


def test_a_devices_marker_denies_nobody_else_an_answer(ldap_site, scanner, monkeypatch, caplog):
    monkeypatch.setattr("dcmconf.directory.reads.snapshot.PATIENCE", 0)
    directory = ldap_site.connect()
    directory.set_ae("PACS", preferred_called=["CT"])
    marker = f"dn: cn=dcmconf lease,dicomDeviceName=CT,{DEVICES}\nobjectClass: applicationProcess\n"
    ldap_tool("ldapadd", ldap_site.url, scanner, input=marker)
    with pytest.raises(dcmconf.UnreachableError):
        directory.startup("CT")
    assert directory.startup("Archive").peers[0].endpoints and len(directory.aes()) == 2
    assert b"lease" not in directory.export() and "device 'CT' may be half written" in caplog.text
    directory.fix()
    assert directory.startup("CT").peers[0].endpoints


def test_removing_an_account_settles_its_write_first(ldap_site, scanner, impatient):
    cut(ldap_site, lambda directory: directory.add_ae("CT", "CT_2"), 2, **signed_in(scanner))
    assert (
        "is now finished" in ldap_site.cli("server", "account", "remove", ldap_site.server.folder, "ct").err
    )
    assert ldap_site.connect().check() == [] and ldap_site.connect().resolve("CT_2")
