import itertools
import socket
import ssl
import warnings

import pytest

import dcmconf
from dcmconf.server.folder import PATTERNS
from tests.support import programs
from tests.support.namespace import ADDRESS, Namespace
from tests.support.servers import Authority, Server, add_account
from tests.support.sites import DEVICES, HOSPITAL, REGISTRY, Site, cli, ldap_tool, write

RIS = f"dicomDeviceName=RIS,{DEVICES}"


def operations(url, login, tag, ca_cert, *flags):
    """Which of the five rows of table H.1-15 succeed, by OpenLDAP's own clients."""

    def tool(name, *arguments, **options):
        return ldap_tool(name, url, login, *flags, *arguments, ca_cert=ca_cert, check=False, **options)

    def writes(ldif):
        return tool("ldapmodify", "-a", input=ldif).returncode == 0

    return [
        "dn:" in tool("ldapsearch", "-LLL", "-b", REGISTRY, "dicomAETitle=PACS").stdout,
        writes(f"dn: dicomAETitle={tag},{REGISTRY}\nobjectClass: dicomUniqueAETitle\n"),
        "dn:" in tool("ldapsearch", "-LLL", "-b", "dc=dcmconf", "dicomHostname=*").stdout,
        writes(f"dn: {RIS}\nchangetype: modify\nreplace: dicomDescription\ndicomDescription: {tag}\n"),
        writes(f"dn: dicomDeviceName={tag},{DEVICES}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n"),
    ]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_pattern_allows_exactly_what_the_table_says(start_server, pattern):
    server = start_server(pattern=pattern, load=HOSPITAL)
    family, manual = pattern.removesuffix("-manual"), pattern.endswith("-manual")
    for signed_in, transport in itertools.product((False, True), ("plain", "ldaps", "starttls")):
        secure = transport != "plain"
        reads = {"anonymous": True, "basic": signed_in, "tls": signed_in and secure}[family]
        refused_at_bind = family == "tls" and signed_in and not secure
        writes = reads and not manual
        login = (server.bind_dn, server.password) if signed_in else None
        url = server.ldaps_url if transport == "ldaps" else server.url
        found = operations(
            url, login, f"{transport}{signed_in}", server.ca_cert, *["-ZZ"] * (transport == "starttls")
        )
        assert found == [not refused_at_bind, writes, reads, writes, writes], (signed_in, transport)


def test_under_a_manual_pattern_a_change_travels_as_a_file(stack):
    server = Server.make(stack, "--pattern", "tls-manual")
    remote = [
        "--url",
        server.ldaps_url,
        *(part for name, value in server.admin.items() for part in (f"--{name.replace('_', '-')}", value)),
    ]
    command = ["device", "add", "CT", "--host", "ct", "--port", 104, "--aet", "CT", *remote]
    assert "takes no changes over the network (pattern tls-manual)" in cli(*command, code=6).err
    cli(*command, "--to-ldif", "change.ldif")
    cli("import", "change.ldif")  # The settings name the server's socket.
    assert cli("resolve", "CT", *remote).out == "ct:104\n"


def test_a_reader_reads_and_a_device_changes_only_itself(start_server):
    server = start_server(load=HOSPITAL)
    reader, device = (
        add_account(server.folder, "viewer", "reader"),
        add_account(server.folder, "mr", "device", "--device", "MR 3T"),
    )
    assert operations(server.url, reader, "R", None) == [True, False, True, False, False]
    assert operations(server.url, device, "D", None) == [True, True, True, False, False]
    own = dcmconf.connect(server.url, bind_dn=device[0], password=device[1])
    own.set_connection("MR 3T", "dicom", port=5)
    own.add_ae("MR 3T", template="MR_{n:02}")
    own.remove_ae("MR_02")
    before = Site.on(server).export()
    for forbidden in (
        lambda: own.set_connection("RIS", "dicom", host="elsewhere"),
        lambda: own.remove_device("Mammography"),
        lambda: own.add_ae("RIS", "SNEAK"),
        lambda: own.rename_device("MR 3T", "Other"),
        lambda: own.server_history(),
    ):
        with pytest.raises(dcmconf.DeniedError):
            forbidden()
    for ldif in (
        f"dn: dicomAETitle=PACS,{REGISTRY}\nchangetype: delete\n",
        f"dn: dicomAETitle=PACS,{REGISTRY}\nchangetype: modrdn\nnewrdn: dicomAETitle=X\ndeleteoldrdn: 1\n",
        f"dn: {device[0]}\nchangetype: modify\nreplace: seeAlso\nseeAlso: {RIS}\n",
        f"dn: cn=admin,ou=Roles,dc=dcmconf\nchangetype: modify\nadd: member\nmember: {device[0]}\n",
        f"dn: cn=dicom,dicomDeviceName=MR 3T,{DEVICES}\nchangetype: modrdn\nnewrdn: cn=x\ndeleteoldrdn: "
        f"1\nnewsuperior: {RIS}\n",
    ):
        assert ldap_tool("ldapmodify", server.url, device, input=ldif, check=False).returncode == 50
    assert Site.on(server).export() == before


def test_a_device_account_creates_its_device_and_follows_a_rename(start_server):
    server = start_server()
    dn, password = add_account(server.folder, "ct", "device", "--device", "CT, new")
    own = dcmconf.connect(server.url, bind_dn=dn, password=password)
    own.provision("CT, new", host="ct", template="CT{n}")
    server.connect().rename_device("CT, new", "CT 2")
    own.set_device("CT 2", description="still mine")
    assert cli("server", "account", "list", server.folder, "--json").json[1] == {
        "name": "ct",
        "role": "device",
        "dn": dn,
        "device": "CT 2",
        "remote": None,
    }


def test_passwords_are_hashed_slowly_hidden_and_can_be_changed(start_server):
    server = start_server(pattern="anonymous")
    old = add_account(server.folder, "viewer", "reader")
    cli(
        "server",
        "account",
        "passwd",
        server.folder,
        "viewer",
        "--new-password-file",
        write("new", "correct horse"),
    )
    for login in (None, (old[0], "correct horse"), (server.bind_dn, server.password)):
        for base in ("dc=dcmconf", "cn=accesslog"):
            found = ldap_tool(
                "ldapsearch", server.url, login, "-b", base, "-o", "ldif-wrap=no", "*", "+", check=False
            ).stdout
            assert "userPassword" not in found and "dXNlclBhc3N3b3Jk" not in found
    stored = (server.folder / "data/data.mdb").read_bytes()
    assert b"$argon2id$" in stored and b"correct horse" not in stored
    assert ldap_tool("ldapwhoami", server.url, old, check=False).returncode == 49
    cli("server", "account", "remove", server.folder, "viewer")
    assert ldap_tool("ldapwhoami", server.url, (old[0], "correct horse"), check=False).returncode == 49


def test_a_certificate_signs_in_as_its_account_and_as_nothing_else(start_server):
    server = start_server(pattern="tls", load=HOSPITAL)
    add_account(server.folder, "mr", "device", "--device", "MR 3T")

    def connect(name, url=server.url):
        return dcmconf.connect(
            url, ca_cert=server.ca_cert, client_cert=f"{name}.pem", client_key=f"{name}.key"
        )

    for name in ("mr", "nobody"):
        cli("server", "issue-cert", server.folder, name)
    Authority().issue("admin")
    connect("mr").set_device("MR 3T", description="by certificate")
    assert connect("mr", server.ldaps_url).device("MR 3T").description == "by certificate"
    with pytest.raises(dcmconf.DeniedError):
        connect("nobody").devices()
    with pytest.raises((dcmconf.DeniedError, dcmconf.UnreachableError)):
        connect("admin").devices()


@pytest.mark.parametrize(
    ("hosts", "days", "trusted", "cause"),
    [
        (["other.example"], 9, True, "mismatch"),
        (["127.0.0.1"], -2, True, "expired"),
        (["127.0.0.1"], 9, False, "--ca-cert"),
    ],
)
def test_a_bad_server_certificate_fails_closed(stack, hosts, days, trusted, cause):
    authority = Authority()
    certificate, key = authority.issue("server", hosts, days)
    server = Server.make(stack, "--pattern", "anonymous", "--tls-cert", certificate, "--tls-key", key)
    for url in (server.ldaps_url, server.url):
        with pytest.raises(dcmconf.UnreachableError, match=cause):
            dcmconf.connect(url, starttls=True, ca_cert=authority.certificate if trusted else None)


def test_a_refused_starttls_fails_closed(stack):
    programs.need_slapd()
    cli("server", "init", "ldap", "--port", programs.free_port(), "--no-tls")
    stack.callback(cli, "server", "stop", "ldap")
    cli("server", "start", "ldap")
    assert "refused StartTLS" in cli("device", "list", "--starttls", code=5).err


def test_tls_1_2_is_the_minimum(start_server):
    server = start_server()

    def handshake(version):
        context = ssl.create_default_context(cafile=server.ca_cert)
        context.set_ciphers("ALL:@SECLEVEL=0")
        with warnings.catch_warnings(action="ignore"):
            context.minimum_version = context.maximum_version = version
        with socket.create_connection(("127.0.0.1", int(server.ldaps_url.rpartition(":")[2]))) as plain:
            return context.wrap_socket(plain, server_hostname="127.0.0.1").version()

    assert handshake(ssl.TLSVersion.TLSv1_2) == "TLSv1.2"
    with pytest.raises(OSError, match=r"EOF|PROTOCOL_VERSION|reset"):
        handshake(ssl.TLSVersion.TLSv1_1)


def test_a_password_does_not_go_in_clear_beyond_loopback(stack):
    programs.need_slapd()
    network = stack.enter_context(Namespace())
    cli("server", "init", "ldap", "--listen", ADDRESS, "--pattern", "basic")
    stack.enter_context(network.running(*programs.DCMCONF, "server", "run", "ldap"))
    programs.wait_for(lambda: network.run(*programs.DCMCONF, "device", "list").returncode == 0, "the server")
    plain = [
        *programs.DCMCONF,
        "device",
        "list",
        "--url",
        f"ldap://{ADDRESS}:1389/dc=dcmconf",
        "--bind-dn",
        "cn=admin,ou=Accounts,dc=dcmconf",
        "--password-file",
        "ldap/admin.password",
    ]
    refused = network.run(*plain)
    assert refused.returncode == 6 and "not sent in clear" in refused.stderr
    assert network.run(*plain, "--allow-cleartext").returncode == 0


@pytest.mark.parametrize("pattern", ["basic", "anonymous", "basic-manual"])
def test_over_the_network_admins_manage_accounts_but_no_replicas_and_others_only_their_password(
    start_server, pattern
):
    server = start_server(pattern=pattern)
    admin, reader = (server.bind_dn, server.password), add_account(server.folder, "viewer", "reader")
    other, replica = (
        add_account(server.folder, "other", "reader"),
        add_account(server.folder, "copy", "replica"),
    )

    def does(login, dn, change):
        done = ldap_tool(
            "ldapmodify", server.url, login, input=f"dn: {dn}\nchangetype: {change}\n", check=False
        )
        return done.returncode == 0

    password = "modify\nreplace: userPassword\nuserPassword: another one"
    joining = f"modify\nadd: member\nmember: {other[0]}"
    role = "cn={},ou=Roles,dc=dcmconf".format
    never = [
        does(None, other[0], password),
        does(reader, other[0], password),
        does(reader, role("admin"), joining),
        does(reader, other[0], "delete"),
        does(admin, role("replica"), joining),
        does(admin, replica[0], password),
        does(admin, replica[0], "delete"),
        does(
            admin,
            other[0],
            "modify\nadd: objectClass\nobjectClass: domainRelatedObject\n-\nadd: "
            "associatedDomain\nassociatedDomain: site",
        ),
    ]
    allowed = [
        does(admin, other[0], password),
        does(admin, role("admin"), joining),
        does(reader, reader[0], password),
    ]
    assert not any(never) and allowed == [pattern != "basic-manual"] * 3
