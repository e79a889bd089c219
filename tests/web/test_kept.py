"""The console's views of the whole site are never stale, and never another account's."""

import contextlib
import random

import pytest

import dcmconf
from dcmconf.directory.reads import mirror, relations
from dcmconf.model.worksheets import Standing
from dcmconf.store.ldap import LdapStore
from dcmconf.web.kept import SITE, TITLES, Kept
from tests.simulation import operations
from tests.support import programs, writes
from tests.support.servers import Server
from tests.support.sites import DEVICES, HOSPITAL, REGISTRY, ROOT, device_ldif, write
from tests.support.valve import Valve


def assert_current(kept, directory):
    view, fresh = kept.of(directory, SITE), relations.overview(directory._store)
    assert (view.devices, view.links, view.records) == (fresh.devices, fresh.links, fresh.records)
    assert view.of_each_device("names", lambda each: [each.name]) == [each.name for each in fresh.devices]
    standings = view.of_each_device("states", lambda each: [Standing(each)] if each.aes else [])
    assert [each.state(view) for each in standings] == [each.state for each in directory.worksheets()]
    assert kept.of(directory, TITLES) == directory.titles()


def devices_read(monkeypatch, action):
    """The names of those that any answer held."""
    found, search = set(), LdapStore.search

    def noting(*arguments, **options):
        entries = search(*arguments, **options)
        found.update(each.dn.name for each in entries if each.is_a("dicomDevice"))
        return entries

    with monkeypatch.context() as patch:
        patch.setattr(LdapStore, "search", noting)
        action()
    return found


def test_a_view_is_kept_until_anyone_writes(site):
    kept, mine, theirs = Kept(), site.connect(), site.connect()
    theirs.provision("CT", host="ct", port=104, title="CT")
    for port in (105, 106):
        kept.of(mine, SITE)
        theirs.set_device("CT", port=port)
        assert kept.of(mine, SITE).reach("CT")[0][0].port == port
    theirs.remove_device("CT")
    assert kept.of(mine, SITE).device("CT") is None


def test_a_view_is_reused_by_its_own_account_only(stack):
    server, kept = Server.make(stack), Kept()
    server.do("account add", "other", "--role", "reader")
    other = {"bind_dn": "other", "password_file": server.folder / "other.password"}
    first, again, theirs = (
        kept.of(dcmconf.connect(server.url, **login), SITE) for login in (server.admin, server.admin, other)
    )
    assert first is again and theirs is not first


def test_only_the_devices_that_have_changed_are_read_again(ldap_site, monkeypatch):
    kept, directory = Kept(), writes.filled(ldap_site).connect()

    def read():
        return devices_read(monkeypatch, lambda: kept.of(directory, SITE))

    assert read() == {"Archive", "CT"}
    directory.set_device("CT", port=105)
    assert read() == {"CT"}
    assert read() == set()
    monkeypatch.setattr(mirror, "_LOGGED_AFTER", 0)
    directory.set_device("Archive", port=105)
    assert "Archive" in read()
    assert read() == set()
    directory.provision("MR", host="mr", port=104, title="MR")
    assert read() == {"MR"}
    assert_current(kept, directory)


@pytest.mark.parametrize("logged_after", [0, 60])
def test_a_view_follows_any_series_of_writes(ldap_site, monkeypatch, logged_after):
    monkeypatch.setattr(mirror, "_LOGGED_AFTER", logged_after)
    kept, directory, chance, written = Kept(), ldap_site.connect(), random.Random(logged_after), 0
    directory.import_file(write("site.yaml", operations.SITE))
    for number in range(150):
        with contextlib.suppress(dcmconf.DcmconfError):
            written += bool(len(operations.admins_call(chance, f"n{number}").on(directory)))
        if number % 10 == 0 and directory.aes():
            directory.confirm_worksheets()
        if chance.random() < 0.6:
            assert_current(kept, directory)
    assert written > 30


def test_a_view_follows_other_ldap_clients(ldap_site):
    kept, directory = Kept(), writes.filled(ldap_site).connect()
    ct, mr = (f"dicomDeviceName={name},{DEVICES}" for name in ("CT", "MR"))
    moving = f"changetype: modrdn\nnewrdn: dicomAETitle=MR\ndeleteoldrdn: 1\nnewsuperior: {ct}\n"
    for change in (
        device_ldif("MR", "MR"),
        f"dn: dicomAETitle=MR,{mr}\n{moving}",
        f"dn: cn=dicom,{mr}\nchangetype: delete\n",
        f"dn: {ct}\nchangetype: modrdn\nnewrdn: dicomDeviceName=Renamed\ndeleteoldrdn: 1\n",
        f"dn: {mr}\nchangetype: delete\n",
        f"dn: dicomAETitle=MR,{REGISTRY}\nchangetype: delete\n",
    ):
        assert_current(kept, directory)
        earlier = kept.of(directory, SITE).devices, kept.of(directory, TITLES)
        ldap_site.tool("ldapadd", input=change)
        assert (kept.of(directory, SITE).devices, kept.of(directory, TITLES)) != earlier
    assert_current(kept, directory)


def test_a_view_follows_what_is_moved_with_an_entry_above_it(ldap_site, monkeypatch):
    monkeypatch.setattr(mirror, "_LOGGED_AFTER", 0)
    kept, directory = Kept(), writes.filled(ldap_site).connect()

    def moved(dn, rdn, superior):
        elsewhere = "" if dn.partition(",")[2] == superior else f"newsuperior: {superior}\n"
        return f"dn: {dn}\nchangetype: modrdn\nnewrdn: {rdn}\ndeleteoldrdn: 1\n{elsewhere}"

    for change in (
        f"dn: ou=Old,{DEVICES}\nobjectClass: organizationalUnit\n",
        moved(f"dicomDeviceName=CT,{DEVICES}", "dicomDeviceName=CT2", DEVICES),
        device_ldif("MR", "MR").replace(DEVICES, f"ou=Old,{DEVICES}"),
        moved(f"ou=Old,{DEVICES}", "ou=Older", DEVICES),
        moved(f"ou=Older,{DEVICES}", "ou=Older", ROOT),
        moved(f"ou=Older,{ROOT}", "ou=Oldest", ROOT),
        moved(f"ou=Oldest,{ROOT}", "ou=Oldest", "dc=dcmconf"),
        moved("ou=Oldest,dc=dcmconf", "ou=Back", DEVICES),
        moved(f"dicomDeviceName=Archive,{DEVICES}", "dicomDeviceName=Archive", "dc=dcmconf"),
        moved(DEVICES, "cn=Former", ROOT) + f"\ndn: {DEVICES}\nobjectClass: dicomDevicesRoot\n",
    ):
        assert_current(kept, directory)
        ldap_site.tool("ldapadd", input=change)
    assert_current(kept, directory)


def test_a_view_shows_the_state_before_a_write_that_was_cut_off(ldap_site, brisk):
    kept, directory = Kept(), writes.filled(ldap_site).connect()
    before = kept.of(directory, SITE).devices
    writes.cut(ldap_site, writes.WRITES["import"], 3)
    assert kept.of(directory, SITE).devices == before
    directory.recover()
    assert kept.of(directory, SITE).device("MR")
    assert_current(kept, directory)


def test_a_view_does_not_outlive_the_restoring_of_a_backup(stack):
    server, kept = Server.make(stack, "--load", HOSPITAL), Kept()
    directory = dcmconf.connect(server.url, **server.admin)
    server.do("backup", "backup.tar.gz")
    directory.provision("Lost", host="lost", port=104, title="LOST")
    assert kept.of(directory, SITE).device("Lost")
    server.do("stop")
    server.do("restore", "backup.tar.gz")
    server.do("start")
    directory.provision("Later", host="later", port=104, title="LATER")
    assert not kept.of(directory, SITE).device("Lost")
    assert_current(kept, directory)


def in_step(replica):
    programs.wait_for(lambda: replica.do("status", code=None).code == 0, "the replica to be in step")


def replica_of(stack, writer, url):
    writer.do("account add", "copy", "--role", "replica")
    login = ["--bind-dn", "copy", "--password-file", writer.folder / "copy.password", "--ca-cert", writer.ca]
    in_step(replica := Server.make(stack, "--replica-of", url, *login))
    return replica


def test_a_view_follows_a_replica(stack, monkeypatch):
    monkeypatch.setattr("dcmconf.web.kept.MAX_AGE", 10**12)
    writer, kept = Server.make(stack, "--load", HOSPITAL), Kept()
    replica = replica_of(stack, writer, writer.ldaps_url)
    source, copy = (dcmconf.connect(each.url, **writer.admin) for each in (writer, replica))
    assert_current(kept, copy)
    assert kept.of(copy, SITE) is kept.of(copy, SITE)
    for change in (
        lambda: source.provision("New", host="new", port=104, title="NEW"),
        lambda: source.rename_device("New", "Newer"),
        lambda: source.remove_device("Newer"),
    ):
        change()
        programs.wait_for(lambda: copy.export() == source.export() and not copy.pending(), "the change")
        in_step(replica)
        assert devices_read(monkeypatch, lambda: kept.of(copy, SITE)) <= {"New", "Newer"}
        assert_current(kept, copy)


def test_a_view_shows_what_a_replica_got_before_it_lost_its_writer(stack):
    writer, kept = Server.make(stack, "--load", HOSPITAL), Kept()
    valve = stack.enter_context(Valve(writer.ldaps_port))
    replica = replica_of(stack, writer, f"ldaps://127.0.0.1:{valve.port}")
    source, copy = (dcmconf.connect(each.url, **writer.admin) for each in (writer, replica))
    assert_current(kept, copy)
    valve.allow(0)
    source.set_devices({"name": "*"}, description="new", vendor_data=[bytes(50_000)])
    valve.allow(140_000)
    programs.wait_for(
        lambda: any(each.description == "new" for each in copy.devices()), "a part of the change"
    )
    programs.wait_for(lambda: kept.of(copy, SITE).devices == copy.devices(capabilities=False), "the view", 5)
    assert not all(each.description == "new" for each in copy.devices())
