"""What a device account cannot do, with OpenLDAP's own clients."""

import pytest

import dcmconf
from dcmconf.tree import secrets
from tests.support.servers import add_account
from tests.support.sites import (
    DEVICES,
    PEER_SCHEMAS,
    PEERS,
    REGISTRY,
    Site,
    content,
    device_ldif,
    ldap_tool,
    needs_peers,
    write,
)

OWN, ARCHIVE = (f"dicomDeviceName={name},{DEVICES}" for name in ("CT", "Archive"))
SCHEMA = """attributetype ( 1.3.6.1.4.1.32473.7.1 NAME 'dcmOtherAETitle' EQUALITY caseExactIA5Match
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.26 )
attributetype ( 1.3.6.1.4.1.32473.7.2 NAME 'acmeStorePin' EQUALITY caseExactMatch
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
attributetype ( 1.3.6.1.4.1.32473.7.3 NAME 'dcmProperty' EQUALITY caseExactMatch
  SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
objectclass ( 1.3.6.1.4.1.32473.7.4 NAME 'dcmNetworkAE' SUP top AUXILIARY MAY dcmOtherAETitle )
objectclass ( 1.3.6.1.4.1.32473.7.5 NAME 'acmeLogin' SUP top AUXILIARY
  MAY ( acmeStorePin $ dcmProperty $ userPassword ) )
"""
SITE = """devices:
- {name: Archive, host: archive, port: 104, serial_number: A1,
   aes: [{title: PACS, aliases: [STORE], peers: [CT, LATER]}]}
- {name: Odd, host: odd, aet: ODD, serial_number: "(01)Ü*7"}
- {name: CT, host: ct, port: 104, aet: CT, serial_number: C1}
reserved_titles: [HELD]
"""


def modify(dn, operation, attribute, *values):
    return f"dn: {dn}\nchangetype: modify\n{operation}: {attribute}\n" + "".join(
        f"{attribute}: {each}\n" for each in values
    )


def reservation(title, parent=REGISTRY):
    return f"dn: dicomAETitle={title},{parent}\nobjectClass: dicomUniqueAETitle\ndicomAETitle: {title}\n\n"


def ae(title, more=""):
    return (
        f"dn: dicomAETitle={title},{OWN}\nobjectClass: dicomNetworkAE\ndicomAETitle: {title}\n"
        f"dicomNetworkConnectionReference: cn=dicom,{OWN}\n"
        f"dicomAssociationAcceptor: TRUE\ndicomAssociationInitiator: TRUE\n{more}\n"
    )


def retitle(dn, title):
    return f"dn: {dn}\nchangetype: modrdn\nnewrdn: dicomAETitle={title}\ndeleteoldrdn: 1\n"


class Scanner:
    def __init__(self, server, url):
        self.site, self.url, self._ca = Site.on(server), url, server.ca_cert
        self.admin, self.login = (
            server.connect(),
            add_account(server.folder, "ct", "device", "--device", "CT"),
        )
        self.directory = dcmconf.connect(url, bind_dn=self.login[0], password=self.login[1], ca_cert=self._ca)

    def writes(self, ldif):
        done = ldap_tool("ldapmodify", self.url, self.login, "-a", input=ldif, check=False, ca_cert=self._ca)
        assert done.returncode in (0, 19, 50), done.stderr
        return done.returncode == 0


@pytest.fixture
def scanner(start_server, request):
    pattern = getattr(request, "param", "basic")
    server = start_server(
        schemas=[write("acme.schema", SCHEMA)], load=write("site.yaml", SITE), pattern=pattern
    )
    return Scanner(server, server.ldaps_url if pattern == "tls" else server.url)


@pytest.mark.parametrize("scanner", ["basic", "tls"], indirect=True)
def test_it_changes_nothing_that_another_device_resolves_to_or_starts_by(scanner):
    def answers():
        asked = (scanner.admin.startup(serial=each) for each in ("A1", "(01)Ü*7"))
        return [*asked, *map(scanner.admin.resolve, ("PACS", "STORE"))]

    assert scanner.writes(reservation("MINE") + ae("MINE") + reservation("SPARE"))
    mine, before = f"dicomAETitle=MINE,{OWN}", answers()
    alias = "objectClass: dcmNetworkAE\ndcmOtherAETitle: PACS\n"
    forbidden = {
        "alias": modify(mine, "add", "objectClass", "dcmNetworkAE")
        + "-\nadd: dcmOtherAETitle\ndcmOtherAETitle: PACS\n",
        "new AE with an alias": ae("SPARE", alias),
        "serial": modify(OWN, "replace", "dicomDeviceSerialNumber", "A1"),
        "serial in another case": modify(OWN, "replace", "dicomDeviceSerialNumber", "a1 "),
        "odd serial": modify(OWN, "replace", "dicomDeviceSerialNumber", "(01)ü*7"),
        "reserved title": ae("HELD"),
        "rename to it": retitle(mine, "HELD"),
        "unregistered title": ae("FREE"),
        "another's alias": ae("STORE"),
        "its reservation": reservation("STORE"),
        "a title that another sends to": reservation("LATER"),
        "renamed reservation": retitle(f"dicomAETitle=SPARE,{REGISTRY}", "LATER"),
        "reservation to be moved": reservation("LATER", OWN),
        "device to move": f"dn: dicomDeviceName=X,{OWN}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n",
        "second reservation": "dn: objectClass=dicomUniqueAETitle,"
        f"{REGISTRY}\nobjectClass: dicomUniqueAETitle\ndicomAETitle: HELD\n",
        "reservation under another name": f"dn: dicomAETitle=SPARE,{REGISTRY}\nchangetype: modrdn\n"
        "newrdn: objectClass=dicomUniqueAETitle\ndeleteoldrdn: 0\n",
        "tagged reservation": modify(f"dicomAETitle=SPARE,{REGISTRY}", "add", "dicomAETitle;lang-en", "HELD"),
        "new tagged reservation": reservation("TAG").strip() + "\ndicomAETitle;lang-en: HELD\n",
        "tagged title": modify(mine, "add", "dicomAETitle;lang-en", "PACS"),
        "tagged name": modify(OWN, "add", "dicomDeviceName;lang-de-ch", "Archive"),
        "second root": f"dn: cn=DICOM Configuration,{OWN}\nobjectClass: dicomConfigurationRoot\n"
        "cn: DICOM Configuration\n",
        "wildcard": reservation("*"),
        "handing itself a title": modify(
            f"dicomAETitle=HELD,{REGISTRY}", "add", "objectClass", "dcmconfReservation"
        ),
        "referral": f"dn: cn=r,{OWN}\nobjectClass: referral\nobjectClass: extensibleObject\n"
        "cn: r\nref: ldap://127.0.0.1:1/\n",
    }
    assert [name for name, ldif in forbidden.items() if scanner.writes(ldif)] == []
    assert scanner.writes(
        modify(f"dicomAETitle=CT,{OWN}", "add", "dicomNetworkConnectionReference", "cn=accesslog")
    )
    assert answers() == before
    viewer = add_account(scanner.site.server.folder, "viewer", "reader")
    with dcmconf.connect(
        scanner.url, bind_dn=viewer[0], password=viewer[1], ca_cert=scanner.site.server.ca_cert
    ) as reader:
        assert reader.startup("Archive") == before[0]
    for serial in ("C2", "(01)7"):
        assert scanner.writes(modify(OWN, "replace", "dicomDeviceSerialNumber", serial))
    assert scanner.writes(retitle(mine, "SPARE")) and scanner.writes(
        f"dn: dicomAETitle=MINE,{REGISTRY}\nchangetype: delete\n"
    )


def test_a_tagged_value_is_not_taken_for_a_title_a_name_or_a_serial_number(ldap_site):
    directory = ldap_site.connect()
    directory.import_file(
        write("a.ldif", device_ldif("Archive", "PACS", device="dicomDeviceSerialNumber: 1\n"))
    )
    tags = "dicomDeviceName;lang-en: Nobody\ndicomDeviceSerialNumber;lang-en: 1\n"
    ldap_site.force(device_ldif("CT", "CT", device=tags))
    ldap_site.tool(
        "ldapmodify", input=modify(f"dicomAETitle=CT,{OWN}", "add", "dicomAETitle;lang-en", "PACS")
    )
    assert (
        directory.startup(title="PACS").device.name == directory.startup(serial="1").device.name == "Archive"
    )
    with pytest.raises(dcmconf.NotFoundError):
        directory.startup("Nobody")


def test_a_root_inside_the_root_is_ignored(ldap_site):
    ldap_site.force(device_ldif("CT", "CT") + f"dn: cn=x,{OWN}\nobjectClass: dicomConfigurationRoot\ncn: x\n")
    assert ldap_site.connect().resolve("CT").device == "CT"


def test_a_taken_title_answers_already_exists_and_an_odd_serial_number_says_why(scanner):
    done = ldap_tool("ldapadd", scanner.url, scanner.login, input=reservation("HELD"), check=False)
    assert done.returncode == 68  # H.1.4.3.5: by this a client knows to try the next.
    with pytest.raises(dcmconf.DeniedError, match="serial number with ]"):
        scanner.directory.set_device("CT", serial_number="S[1]")


def test_a_retired_device_does_not_come_back_with_its_successors_serial_number(scanner):
    back = modify(OWN, "replace", "dicomInstalled", "TRUE")
    scanner.admin.set_device("CT", installed=False)
    assert scanner.writes(back)
    scanner.admin.set_device("CT", installed=False)
    scanner.admin.provision("Successor", host="new", title="NEW", serial_number="C1")
    assert not scanner.writes(back) and scanner.admin.startup(serial="C1").device.name == "Successor"


def test_an_admin_hands_a_reserved_title_to_one_device(scanner):
    with pytest.raises(dcmconf.DeniedError, match="aet reserve 'HELD' --device"):
        scanner.directory.add_ae("CT", "HELD", use_reserved=True)
    scanner.site.cli("aet", "reserve", "HELD", "--device", "Odd")
    assert not scanner.writes(ae("HELD"))
    for title in ("HELD", "LATER"):
        scanner.site.cli("aet", "reserve", title, "--device", "ct")
    assert scanner.writes(ae("HELD"))
    scanner.admin.rename_device("CT", "CT 2")
    assert scanner.admin.reservation("LATER").reserved_for == "CT 2"
    scanner.directory.add_ae("CT 2", "LATER", use_reserved=True)
    scanner.directory.remove_ae("HELD")
    assert scanner.admin.resolve("LATER").device == "CT 2" and not scanner.admin.reservation("HELD")


def test_it_cannot_release_a_title_that_an_admin_has_given_to_another(scanner):
    scanner.directory.reserve("ONCE")
    scanner.admin.add_ae("Odd", "ONCE", use_reserved=True)
    assert not scanner.writes(f"dn: dicomAETitle=ONCE,{REGISTRY}\nchangetype: delete\n")


@pytest.mark.parametrize(
    "file",
    [
        ("a.yaml", "devices: [{name: CT, serial_number: a1}]"),
        ("a.csv", "Name,AE Title,Host,Serial number\nCT,CT,ct,A1\n"),
        ("a.ldif", modify(OWN, "replace", "dicomDeviceSerialNumber", "A1")),
        ("b.ldif", device_ldif("New", "NEW", device="dicomDeviceSerialNumber: A1\n")),
    ],
    ids=lambda file: file[0],
)
def test_no_import_gives_a_device_the_serial_number_that_another_starts_by(scanner, file):
    with pytest.raises(dcmconf.ConflictError, match="'Archive' has the serial number"):
        scanner.admin.import_file(write(*file))


def test_the_last_admin_stays(ldap_site):
    folder = ldap_site.server.folder
    assert "last admin" in ldap_site.cli("server", "account", "remove", folder, "ADMIN", code=4).err
    add_account(folder, "second", "admin")
    ldap_site.cli("server", "account", "remove", folder, "admin")
    ldap_site.cli("server", "account", "remove", folder, "second", code=4)


@pytest.mark.parametrize("scanner", ["basic", "anonymous"], indirect=True)
def test_secrets_are_for_admins_and_the_owning_device(scanner):
    site, viewer = scanner.site, add_account(scanner.site.server.folder, "viewer", "reader")
    for dn, word in ((OWN, "mine"), (ARCHIVE, "theirs")):
        values = f"acmeStorePin: {word}\n-\nadd: dcmProperty\n"
        values += f"dcmProperty: size=1\ndcmProperty: clientSecret={word}\n"
        site.tool(
            "ldapmodify",
            input=modify(dn, "add", "objectClass", "acmeLogin")
            + f"-\nadd: acmeStorePin\n{values}-\nadd: userPassword\nuserPassword: {word}\n",
        )

    def seen(login, condition="(objectClass=*)"):
        found = content(
            ldap_tool("ldapsearch", site.url, login, "-LLL", "-b", DEVICES, condition, check=False).stdout
            + "\n"
        )
        text = repr(found)
        return text.count("mine"), text.count("theirs"), text.count("size=1")

    admin = site.server.bind_dn, site.server.password
    assert [seen(each) for each in (admin, scanner.login, viewer)] == [(3, 3, 2), (3, 0, 2), (0, 0, 2)]
    assert (
        seen(viewer, "(acmeStorePin=theirs)")
        == seen(viewer, "(dcmProperty=clientSecret=theirs)")
        == (0, 0, 0)
    )
    assert ldap_tool("ldapwhoami", site.url, (ARCHIVE, "theirs"), check=False).returncode == 49
    before = site.dump()
    exported = site.cli(
        "export", "--bind-dn", viewer[0], "--password-file", site.server.folder / "viewer.password"
    )
    assert "lacks other devices' secrets" in exported.err and exported.out.startswith("# This export lacks")
    assert "lacks" not in site.cli("export").err
    for options in ([], ["--prune", "--yes"]):
        assert "keeps the secrets" in site.cli("import", write("all.ldif", exported.data), *options).err
        assert site.dump() == before


@pytest.mark.parametrize(
    ("attribute", "value", "secret"),
    [
        ("dcmXRoadProperty", b"password=x", True),
        ("dcmImpaxReportProperty", b"endpoint=https://user:word@host/", True),
        ("dcmURI", b"wado:http://user:word@host/", True),
        ("dcmURI", b"wado:http://host:8080/a@b", False),
        ("dcmKeyStorePinProperty", b"javax.net.ssl.keyStorePassword", False),
    ],
)
def test_a_login_is_a_secret_in_any_property_or_uri(attribute, value, secret):
    assert secrets.is_secret_value(attribute, value) == secret


@needs_peers
def test_dcm4chees_pins_are_hidden_from_a_reader(start_server):
    server = start_server(
        schemas=PEER_SCHEMAS, load=PEERS / "sample-config.ldif", base_dn="dc=dcm4che,dc=org"
    )
    add_account(server.folder, "viewer", "reader")
    viewer = (
        "cn=viewer,ou=Accounts,dc=dcm4che,dc=org",
        (server.folder / "viewer.password").read_text().strip(),
    )
    for login, count in ((viewer, 0), ((server.bind_dn, server.password), 4)):
        assert (
            ldap_tool("ldapsearch", server.url, login, "-b", "dc=dcm4che,dc=org").stdout.count("Pin: ")
            == count
        )
