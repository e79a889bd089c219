import csv
import io
import json
import socket
from pathlib import Path

import dns.message
import dns.query
import pytest

import dcmconf
from dcmconf.directory.reads import this_machine
from dcmconf.discovery import leases
from tests.support import bind, programs
from tests.support.bind import DOMAIN
from tests.support.sites import cli, write

MAC = "00:00:5e:00:53:01"


@pytest.fixture
def addressed(file_site):
    directory = file_site.connect()
    directory.provision("Archive", host="192.0.2.5", port=104, title="PACS", profiles=["archive"])
    directory.provision(
        "CT",
        host=f"ct.{DOMAIN}",
        fixed_address="192.0.2.7",
        mac=MAC,
        port=105,
        title="CT",
        services=["PACS=storage,commitment"],
    )
    return directory


def test_the_sites_settings_are_stored_exported_and_given_at_start_up(site, hospital):
    before = hospital.site()
    site.cli(
        "site",
        "set",
        "--time-server",
        "ntp.example",
        "--dns-domain",
        "Example.org.",
        "--subnet",
        "10.0.0.0/8",
    )
    assert (
        hospital.startup(title="CT_01").time_servers == ["ntp.example"]
        and hospital.site().domain == "example.org"
    )
    assert hospital.export("chrony") == b"server ntp.example iburst\n"
    exported = write("site.yaml", hospital.export("yaml"))
    site.cli("undo")
    assert hospital.site() == before and len(hospital.dry_run().import_file(exported)) == 1


@pytest.mark.parametrize(
    "option", ["--subnet=10.0.0.1/8", "--subnet=10.0.0.0/8=11.0.0.1", "--dns-server=ns", "--time-server=a\nb"]
)
def test_a_bad_setting_of_the_site_is_refused(file_site, option):
    assert file_site.cli("site", "set", option, code=1).err.startswith("Error: ")


def test_what_is_used_twice_is_found_and_reserved_for_neither(file_site, addressed):
    addressed.provision("Viewer on the archive", host="192.0.2.5", port=106, title="VIEW")
    assert not addressed.check()
    addressed.provision("Twin", host="192.0.2.8", mac=MAC.upper(), title="TWIN")
    addressed.provision("Squatter", host="other", fixed_address="192.0.2.5", title="SQUAT")
    assert [(each.rule, each.subject) for each in addressed.check()] == [
        ("duplicate-address", "192.0.2.5"),
        ("duplicate-mac", MAC),
    ]
    exported = file_site.cli("export", "--format", "kea")
    assert json.loads(exported.out)["Dhcp4"]["subnet4"] == [] and "used twice" in exported.err


def table(data):
    return list(csv.reader(io.StringIO(data.decode("utf-8-sig"))))[1:]


def test_the_firewall_gets_call_backs_and_windows_its_reservations(file_site, addressed):
    addressed.provision(
        "Viewer", host="view", port=106, title="VIEW", profiles=["workstation"], peers=["PACS"]
    )
    assert {tuple(row[:4]) for row in table(addressed.export("firewall"))} == {
        ("192.0.2.7", "192.0.2.5", "104", "storage"),
        ("192.0.2.7", "192.0.2.5", "104", "commitment"),
        ("192.0.2.5", "192.0.2.7", "105", "commitment report"),
        *(("view", "192.0.2.5", "104", each) for each in ("storage", "query", "retrieve")),
        ("192.0.2.5", "view", "106", "C-MOVE images"),
    }
    exported = file_site.cli("export", "--format", "windows-dhcp")
    assert table(exported.data) == [["192.0.2.0", "192.0.2.7", "ct", "00-00-5e-00-53-01", "CT"]]
    assert "not been tested" in exported.err


def test_hosts_are_published_moved_and_withdrawn_and_others_records_stay(file_site, addressed, stack):
    addressed.provision("MR", host="ns", fixed_address="192.0.2.9", title="MR")
    nameserver = stack.enter_context(bind.authoritative(key=(key := bind.tsig_key("key"))))

    def published():
        done = file_site.cli(
            "dns", "publish", "--hosts", "--domain", DOMAIN, "--nameserver", nameserver, "--tsig-key", key
        )
        assert "someone else" in done.err
        host, _, port = nameserver.partition(":")
        queries = [dns.message.make_query(f"{name}.{DOMAIN}", "A") for name in ("ct", "ns")]
        answers = [dns.query.udp(query, host, 5, int(port)).answer for query in queries]
        return [record.address for answer in answers for records in answer for record in records]

    assert published() == ["192.0.2.7", "127.0.0.1"]
    addressed.set_device("CT", fixed_address="192.0.2.70")
    assert published() == ["192.0.2.70", "127.0.0.1"]
    addressed.remove_device("CT")
    assert published() == ["127.0.0.1"]


def test_this_machine_is_found_by_mac_then_by_name_and_never_guessed(addressed):
    def found(name, *macs):
        return this_machine.device_name(addressed._store, this_machine.Marks(list(macs), name, []))

    addressed.provision("Old", host="old", mac=MAC, title="OLD", installed=False)
    assert found("old", MAC) == found("ct") == found(f"ct.{DOMAIN}") == "CT"
    addressed.provision("CT South", host="ct.south.example", mac="00:00:5e:00:53:02", title="CT2")
    for marks in (["ct"], ["any", MAC, "00:00:5e:00:53:02"]):
        with pytest.raises(dcmconf.ConflictError, match="'CT', 'CT South'"):
            found(*marks)
    with pytest.raises(dcmconf.NotFoundError):
        found("ct.elsewhere.example")


def test_a_leases_domain_finds_the_directory_and_gets_no_password(start_server, stack):
    server = start_server(pattern="anonymous")
    server.connect().provision("Here", host=socket.gethostname(), title="HERE")
    lease = 'lease {{\n interface "a";\n option domain-name "{}";\n expire 1 {}/01/01 00:00:00;\n}}\n'.format
    assert leases.of_dhclient(lease(DOMAIN, 2099) + lease(DOMAIN, 2001)) == []
    write("dhclient.leases", lease("earlier.example", 2099) + lease(DOMAIN, 2099))
    nameserver = stack.enter_context(
        bind.authoritative(f"_ldap._tcp SRV 0 1 {server.url.rpartition(':')[2]} ns")
    )
    assert dcmconf.startup(this_machine=True, nameserver=nameserver).device.name == "Here"
    login = {
        "bind_dn": server.bind_dn,
        "password": server.password,
        "allow_cleartext": True,
        "nameserver": nameserver,
    }
    with pytest.raises(dcmconf.DeniedError, match="only DHCP vouches"):
        dcmconf.connect(**login)
    assert dcmconf.connect(**login, trusted_hosts=[DOMAIN]).devices()


def steps(outcome):
    return {
        each["step"]: each["status"] for each in sorted(outcome.json, key=lambda each: each["status"] != "ok")
    }


def test_doctor_says_where_settings_came_from_shows_no_secret_and_changes_nothing(ldap_site):
    password, before = ldap_site.server.password, ldap_site.dump()
    environment = {**ldap_site.env, "DCMCONF_PASSWORD": password, "DCMCONF_IDENTITY_SECRET": password}
    done = cli("doctor", "--json", "--timeout", 3, env={**environment, "DCMCONF_IDENTITY_USER": "me"})
    assert list(steps(done)) == [
        "settings",
        "dns",
        "server",
        "tls",
        "sign-in",
        "schema",
        "pending",
        "cache",
        "clock",
    ]
    assert all(each in done.out for each in ("from DCMCONF_URL", "3.0, from an argument", "role is admin"))
    assert (
        password not in done.out + done.err and ldap_site.dump() == before and not Path("home/cache").exists()
    )
    assert (
        steps(cli("doctor", "--json", env={**environment, "DCMCONF_PASSWORD": "wrong"}, code=1))["sign-in"]
        == "failure"
    )
    secure, dead = ldap_site.server.ldaps_url, f"ldap://127.0.0.1:{programs.free_port()}"
    assert steps(ldap_site.cli("doctor", "--json", "--url", secure, code=1))["tls"] == "failure"
    both = ldap_site.cli(
        "doctor", "--json", "--url", f"{dead} {secure}", "--ca-cert", ldap_site.server.ca_cert, code=1
    )
    assert (steps(both)["server"], steps(both)["schema"]) == ("failure", "ok") and "valid until" in both.out


def test_doctor_names_a_host_that_is_not_this_machine_and_settings_that_cannot_be_read(
    file_site, addressed, stack
):
    nameserver = stack.enter_context(bind.authoritative("ct A 192.0.2.99"))
    out = file_site.cli("doctor", "CT", "--nameserver", nameserver, code=1).out
    assert "its fixed address is 192.0.2.7" in out and "not this machine" in out
    write("home/settings.toml", "url = ")
    assert steps(cli("doctor", "--json", code=1)) == {"settings": "failure"}


def test_no_address_is_reserved_that_another_machine_has(file_site, addressed):
    addressed.set_site(subnets=["192.0.2.0/24=192.0.2.1"])
    for number, address in enumerate(["192.0.2.5", "192.0.2.1"]):  # the archive's, and the router's
        mac = f"00:00:5e:00:53:1{number}"
        addressed.provision(name := f"T{number}", host=name, fixed_address=address, mac=mac, title=name)
        exported = file_site.cli("export", "--format", "dnsmasq", "--device", name)
        assert "dhcp-host" not in exported.out and "Left out" in exported.err


def test_a_host_name_with_two_addresses_is_found_and_not_published(file_site, addressed):
    addressed.provision("Twin", host=f"ct.{DOMAIN}", fixed_address="192.0.2.8", title="TWIN")
    assert [(each.rule, each.subject) for each in addressed.check()] == [
        ("duplicate-address", f"ct.{DOMAIN}")
    ]
    zone = file_site.cli("dns", "zone", "--hosts", "--domain", DOMAIN)
    assert "192.0.2.7" not in zone.out and "different addresses" in zone.err
    assert "keeps the fixed address" in " ".join(addressed.set_device("Twin", host="twin").notes)
    assert "no effect" in " ".join(addressed.set_device("Twin", host="192.0.2.9").notes)


def test_name_servers_keep_their_order(directory):
    for servers in (["192.0.2.1", "192.0.2.2"], ["192.0.2.2", "192.0.2.1"]):
        assert directory.set_site(name_servers=servers).lines()
        assert directory.site().name_servers == servers


@pytest.mark.parametrize("kind", ["yaml", "ldif"])
def test_another_sites_settings_do_not_replace_ours(addressed, kind):
    dcmconf.initialize("theirs.ldif")
    (theirs := dcmconf.connect("theirs.ldif")).set_site(domain="theirs.example")
    theirs.provision("MR", host="mr", title="MR")
    addressed.set_site(domain="ours.example")
    addressed.import_file(write(f"export.{kind}", theirs.export(kind)), other_site=True)
    assert addressed.site().domain == "ours.example" and addressed.device("MR")


def test_a_reused_machine_is_the_device_in_service(addressed):
    addressed.provision("Old", host="old", mac=(mac := "00:00:5e:00:53:09"), title="OLD", installed=False)
    found = [
        this_machine.device_name(addressed._store, this_machine.Marks([mac], each, []))
        for each in ("ct", "x")
    ]
    assert found == ["CT", "Old"]


@pytest.mark.parametrize("secret", ["a/b@SECRET", "my SECRET", "12/SECRET"])
def test_doctor_prints_no_password_that_was_put_in_a_url(file_site, secret):
    for option in ("--url", "--fallback-url"):
        done = file_site.cli("doctor", option, f"ldap://me:{secret}@127.0.0.1:1/", code=1)
        assert "SECRET" not in done.out + done.err and "must not hold credentials" in done.out


def test_odd_addresses_are_not_handed_out_unseen(file_site, addressed):
    addressed.provision("Twin", host="ct", fixed_address="192.0.2.8", mac="00:00:5e:00:53:02", title="TWIN")
    addressed.provision("Group", host="224.0.0.5", mac="00:00:5e:00:53:03", title="GROUP")
    addressed.provision("All", host="192.0.2.9", mac="ff:ff:ff:ff:ff:ff", title="ALL")
    for number in (20, 21):
        addressed.provision(f"N{number}", host="ntp", fixed_address=f"192.0.2.{number}", title=f"N{number}")
    addressed.set_site(time_servers=["ntp"])
    exported = file_site.cli("export", "--format", "dnsmasq")
    assert exported.out.count("dhcp-host") == 2 and "ntp-server" not in exported.out
    assert "2 machines get the host name 'ct'" in exported.err
    assert "192.0.2.7" not in file_site.cli("dns", "zone", "--hosts", "--domain", DOMAIN).out
