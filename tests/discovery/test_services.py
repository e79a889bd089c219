import dns.message
import dns.query
import dns.update
import pytest

import dcmconf
from dcmconf.discovery.publish import read_key
from tests.support import bind, programs
from tests.support.bind import DOMAIN
from tests.support.servers import Server
from tests.support.sites import VENDOR_SITE, cli, write


def discover(nameserver):
    return dcmconf.discover(domain=DOMAIN, nameserver=nameserver)


def summary(services):
    return {(each.title, each.service, each.host, each.port) for each in services if not each.url}


def instance(name, srv, text=None, service="dicom"):
    owner = f"{name}._{service}._tcp"
    return (
        f"_{service}._tcp PTR {owner}\n"
        + f"{owner} SRV 0 1 {srv}\n" * bool(srv)
        + f"{owner} TXT {text}\n" * bool(text)
    )


def test_the_standards_example_gives_its_url():
    records = '_dicomweb-tls._tcp 86400 IN SRV 10 60 443 dicomweb\ndicomweb TXT "DICOMWebPath=apps/dicom-rs"'
    with bind.authoritative(records) as nameserver:
        (found,) = cli("discover", "--domain", DOMAIN, "--nameserver", nameserver, "--json").json
    assert found["url"] == "https://dicomweb.examplehospital.org:443/apps/dicom-rs"


def test_all_services_are_read_and_malformed_records_survived(caplog):
    records = (
        instance("Archive", "104 v6", '"aet=MAIN PACS" "AET=second" "PRIMARYDEVICETYPE=ARCHIVE"')
        + "v6 AAAA 2001:db8::1\n"
        + instance("CT\\.1", "2762 ns", service="dicom-tls")
        + instance("old", "2761 ns", '"\\255" "=" "AET"', "dicom-iscl")
        + instance("A\\032name\\032too\\032long\\032for\\032one", "1 ns")
        + instance("nosrv", "")
        + instance("none", "1 .")
        + instance("zero", "0 ns")
        + instance("rs", "80 ns", '"dicomwebpath=/a b/"', "dicomweb")
    )
    with bind.authoritative(records) as nameserver:
        found = discover(nameserver)
    ns = f"ns.{DOMAIN}"
    assert summary(found) == {
        ("MAIN PACS", "dicom", f"v6.{DOMAIN}", 104),
        ("CT.1", "dicom-tls", ns, 2762),
        ("old", "dicom-iscl", ns, 2761),
        (None, "dicom", ns, 1),
    }
    assert [(each.addresses, each.device_type) for each in found if each.port == 104] == [
        (["2001:db8::1"], "ARCHIVE")
    ]
    assert found[-1].url == f"http://{ns}:80/a%20b" and "no SRV record" in caplog.text


def test_a_reply_too_large_for_udp_is_fetched_whole():
    with bind.authoritative(
        "".join(instance(f"SCANNER_{number}", "104 ns") for number in range(120))
    ) as nameserver:
        assert len(discover(nameserver)) == 120


def test_what_is_found_is_compared_and_the_new_planned_in(directory):
    directory.provision("Same", host="127.0.0.1", port=1, title="SAME")
    directory.provision("Moved", host="old.example", port=2, title="MOVED")
    records = (
        instance("SAME", "1 ns")
        + instance("MOVED", "2 ns")
        + instance("NEW", "3 ns", '"PrimaryDeviceType=CT"')
        + instance("rs", "80 ns", '"DICOMWebPath=rs"', "dicomweb")
    )
    with bind.authoritative(records) as nameserver:
        found = discover(nameserver)
    assert [(each.title, each.status) for each in directory.compare_services(found)] == [
        ("MOVED", "moved"),
        ("NEW", "new"),
        ("SAME", "matching"),
        ("rs", "new"),
    ]
    directory.add_services(found)
    assert [each.status for each in directory.compare_services(found)] == [
        "moved",
        "matching",
        "matching",
        "matching",
    ]
    assert (
        directory.device("NEW").types == ["CT"]
        and directory.resolve("MOVED").endpoints[0].host == "old.example"
    )


@pytest.fixture
def varied(file_hospital):
    file_hospital.import_file(VENDOR_SITE)
    for number, (title, host) in enumerate(
        [("A B.c", "10.0.0.1"), ('q"; $INCLUDE x', "2001:db8::"), ("a b.C", "a.example"), ("*", "10.0.0.1")]
    ):
        file_hospital.provision(f"D{number}", host=host, port=104, title=title)
    file_hospital.add_connection(
        "RIS",
        dcmconf.Connection(
            name="web",
            host="ris.example",
            port=443,
            web_path="/x",
            tls_cipher_suites=["TLS_AES_128_GCM_SHA256"],
        ),
    )
    return file_hospital


def test_the_zone_is_accepted_and_gives_back_the_directorys_services(file_site, varied):
    options = [
        "dns",
        "zone",
        "--domain",
        DOMAIN,
        "--server",
        "ldaps://ldap.example.org",
        "--server",
        "ldap://10.0.0.2",
    ]
    programs.run(
        "named-checkzone",
        "-i",
        "local",
        "-k",
        "fail",
        DOMAIN,
        write("zone", file_site.cli(*options, "--primary", "127.0.0.1").out),
    )
    with bind.authoritative(text := file_site.cli(*options).out) as nameserver:
        found = discover(nameserver)
    assert summary(found) == summary(varied.services()) and len(summary(found)) == 17
    assert {each.url for each in found} == {None, "https://ris.example:443/x", "http://store.example:8080/rs"}
    assert f"_ldaps._tcp.{DOMAIN}. 300 IN SRV 0 1 636 ldap.example.org." in text


def test_publish_keeps_dns_in_step_and_removes_only_its_own(file_site, varied, stack):
    key = bind.tsig_key("key")
    foreign = (
        "_ldaps._tcp SRV 0 1 636 dc1\n_ldaps._tcp SRV 0 1 636 both.example.\n"
        + instance("THEIRS", "1 ns")
        + instance("FILM_01", "9 ns")
    )
    nameserver = stack.enter_context(bind.authoritative(foreign, key))
    theirs, (host, port) = summary(discover(nameserver)), nameserver.split(":")

    def publish(*more):
        return file_site.cli(
            "dns",
            "publish",
            "--domain",
            DOMAIN,
            "--nameserver",
            nameserver,
            "--tsig-key",
            key,
            "--json",
            *more,
        ).json

    def expected():
        return theirs | {each for each in summary(varied.services()) if each[0] != "FILM_01"}

    assert publish("--dry-run")["added"] and summary(discover(nameserver)) == theirs
    servers = ["--server", "ldaps://both.example", "--server", "ldaps://ours.example"]
    assert "someone else" in publish(*servers)["notes"][0] and summary(discover(nameserver)) == expected()
    assert [publish(*servers)[part] for part in ("added", "removed")] == [[], []]
    varied.remove_device("D0")
    varied.set_connection("MR 3T", "dicom", port=1)
    addition = dns.update.UpdateMessage(DOMAIN, keyring=read_key(key))
    addition.add("MR_01._dicom._tcp", 60, "SRV", "5 1 7 ns")
    dns.query.tcp(addition, host, port=int(port))
    assert "_ldap" not in str(publish("--ttl", "1h")["removed"]) and publish("--ttl", "1h")["added"] == []
    assert "ours.example" in publish(*servers[:2])["removed"][0]
    assert summary(discover(nameserver)) == expected() | {("MR_01", "dicom", f"ns.{DOMAIN}", 7)}
    answer = dns.query.tcp(
        dns.message.make_query(f"_ldaps._tcp.{DOMAIN}", "SRV"), host, port=int(port)
    ).answer[0]
    assert {str(each.target) for each in answer} == {f"dc1.{DOMAIN}.", "both.example."}


def test_publish_adds_nothing_beside_another_directorys_servers(file_site, file_hospital):
    with bind.authoritative("_ldap._tcp SRV 0 1 389 dc1\n", key := bind.tsig_key("key")) as nameserver:
        command = [
            "dns",
            "publish",
            "--nameserver",
            nameserver,
            "--tsig-key",
            key,
            "--server",
            "ldap://a.example",
        ]
        assert f"--domain dicom.{DOMAIN}" in file_site.cli(*command, "--domain", DOMAIN, code=4).err
        assert discover(nameserver) == []
        assert f"+ _ldap._tcp.dicom.{DOMAIN}" in file_site.cli(*command, "--domain", f"dicom.{DOMAIN}").out


def test_a_server_with_starttls_is_advertised_where_modalities_look(stack):
    server = Server.make(stack, "--pattern", "tls")
    zone = cli("dns", "zone", "--domain", DOMAIN, "--server", server.ldaps_url).out
    assert f"_ldap._tcp.{DOMAIN}. 300 IN SRV 0 1 {server.port} " in zone
    assert f"_ldaps._tcp.{DOMAIN}. 300 IN SRV 0 1 {server.ldaps_port} " in zone


def test_a_wrong_tsig_key_is_refused(file_site, file_hospital):
    with bind.authoritative(key=bind.tsig_key("right")) as nameserver:
        command = ["dns", "publish", "--domain", DOMAIN, "--nameserver", nameserver, "--tsig-key"]
        assert "refused the TSIG key" in file_site.cli(*command, bind.tsig_key("wrong"), code=6).err
        assert "not a TSIG key" in file_site.cli(*command, write("junk", "secret"), code=1).err
        assert discover(nameserver) == []


def test_a_host_that_would_make_bind_refuse_the_zone_is_left_out(file_site):
    file_site.connect().provision("Archive", host="pacs_1", port=104, title="PACS")
    printed = file_site.cli("dns", "zone", "--domain", DOMAIN, "--primary", "127.0.0.1")
    assert "Left out 'PACS'" in printed.err
    programs.run("named-checkzone", "-i", "local", "-k", "fail", DOMAIN, write("zone", printed.out))
