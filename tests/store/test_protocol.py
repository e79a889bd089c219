"""What RFC 4511 and 4516, and the standard's own latitude, ask of a client."""

import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcmconf
from dcmconf.store import requests
from dcmconf.tree.filters import All, AnyOf, AtLeast, AtMost, Equals, Present
from tests.support import programs
from tests.support.plain_slapd import OUR_SCHEMA, plain_slapd
from tests.support.proxy import BIND, SEARCH, Proxy
from tests.support.servers import Authority
from tests.support.sites import DEVICES, ROOT, cli, device_ldif, write

_NAMES = st.sampled_from(["cn", "dicomAETitle", "userCertificate;binary"])
_VALUES = st.text(min_size=1) | st.text("a(*\\", min_size=100, max_size=300)
_TERMS = st.one_of(
    st.builds(Present, _NAMES), *(st.builds(kind, _NAMES, _VALUES) for kind in (Equals, AtLeast, AtMost))
)
_FILTERS = st.recursive(
    _TERMS,
    lambda inner: st.builds(
        lambda kind, parts: kind(*parts), st.sampled_from([All, AnyOf]), st.lists(inner, min_size=1)
    ),
)
_RAW = st.sampled_from(["(!(cn=a))", "(cn=*a\\2a*)", "(cn=a*b*c)", "(reqDN:dnOneLevelMatch:=dc\\3da)"])


@given(
    st.integers(1, 1 << 30),
    st.text(),
    st.integers(0, 2),
    _FILTERS | _RAW,
    st.lists(_NAMES, min_size=1),
    st.binary(),
)
def test_a_search_is_encoded_as_ldap3_would(number, base, scope, condition, attributes, cookie):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from ldap3.operation.search import search_operation
        from ldap3.protocol.convert import build_controls_list
        from ldap3.protocol.rfc2696 import paged_search_control
        from ldap3.protocol.rfc4511 import LDAPMessage, MessageID, ProtocolOp
        from ldap3.utils.asn1 import encode
    message = LDAPMessage()
    message["messageID"] = MessageID(number)
    operation = search_operation(base, str(condition), scope, "NEVER", attributes, 1, 0, False, False, False)
    message["protocolOp"] = ProtocolOp().setComponentByName("searchRequest", operation)
    message["controls"] = build_controls_list([paged_search_control(False, 500, cookie)])
    ours = requests.search(number, base, scope, str(condition), attributes, [requests.paging(500, cookie)], 1)
    assert ours == encode(message)


_BYTES = st.lists(st.binary(max_size=300), max_size=3)


@given(
    st.text(min_size=1),
    st.dictionaries(_NAMES, _BYTES, min_size=1),
    st.sampled_from(["add", "delete", "replace"]),
    st.none() | st.text(min_size=1),
    st.booleans(),
)
def test_a_write_is_encoded_as_ldap3_would(dn, attributes, operation, superior, critical):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from ldap3.operation import add, delete, modify, modifyDn
        from ldap3.protocol.convert import build_controls_list
        from ldap3.protocol.rfc4511 import LDAPMessage, MessageID, ProtocolOp
        from ldap3.utils.asn1 import encode
    steps, theirs = (
        {name: [(word, values)] for name, values in attributes.items()}
        for word in (operation, f"MODIFY_{operation.upper()}")
    )
    control = requests.Control("1.3.6.1.1.12", critical, b"value")
    for kind, reference, ours in (
        ("addRequest", add.add_operation(dn, attributes, False), requests.add(dn, attributes)),
        ("delRequest", delete.delete_operation(dn), requests.delete(dn)),
        ("modifyRequest", modify.modify_operation(dn, theirs, False), requests.modify(dn, steps)),
        (
            "modDNRequest",
            modifyDn.modify_dn_operation(dn, dn, True, superior),
            requests.rename(dn, dn, superior),
        ),
    ):
        message = LDAPMessage()
        message["messageID"] = MessageID(300)
        message["protocolOp"] = ProtocolOp().setComponentByName(kind, reference)
        message["controls"] = build_controls_list([tuple(control)])
        assert requests.message(300, ours, [control]) == encode(message)


def test_an_unknown_critical_extension_of_a_url_is_refused(ldap_site):
    assert "'x-foo'" in cli("export", "--url", f"{ldap_site.url}/????e=1,!x-foo=1", code=1).err
    assert dcmconf.connect(f"{ldap_site.url}/dc=dcmconf????x-foo=1").root == ROOT


@pytest.mark.parametrize("at", [BIND, SEARCH])
def test_a_notice_of_disconnection_is_reported_with_its_reason(ldap_site, at):
    body = b"\x0a\x01\x34\x04\x00\x04\x0bmaintenance\x8a\x161.3.6.1.4.1.1466.20036"
    notice = bytes([0x30, len(body) + 5, 2, 1, 0, 0x78, len(body)]) + body
    with Proxy(ldap_site.url) as proxy:
        proxy.interject = lambda kind: notice if kind == at else b""
        assert "ended the session (maintenance)" in ldap_site.through(proxy).cli("export", code=5).err


def test_each_url_of_a_referral_is_tried():
    with plain_slapd(extra="access to * by * write") as writer:
        writer.initialize()
        dead = f"ldap://127.0.0.1:{programs.free_port()}"
        extra = f'updatedn "cn=admin,dc=dcmconf"\nupdateref {dead}\nupdateref {writer.url}'
        with plain_slapd(extra=extra) as replica:
            replica.initialize()
            dcmconf.connect(replica.url).reserve_title("CT")
        assert "CT" in writer.cli("aet", "list").out


def test_a_referral_object_among_the_devices_is_left_out_with_a_warning(ldap_site):
    referral = "objectClass: referral\nobjectClass: extensibleObject\nref: ldap://far.example/dc=far\n"
    ldap_site.force(device_ldif("CT", "CT"))
    ldap_site.tool("ldapadd", "-M", input=f"dn: dicomDeviceName=Far,{DEVICES}\n{referral}")
    resolved = ldap_site.cli("resolve", "CT")
    assert "h.example:104" in resolved.out and resolved.err.count("far.example") == 1
    ldap_site.cli("device", "rename", "CT", "CT 2")
    assert "another server" in ldap_site.cli("device", "add", "Far", "--host", "a", "--aet", "A", code=4).err
    assert "far.example" in ldap_site.cli("import", write("a.ldif", ldap_site.export()), "--prune").err


def test_classes_derived_from_the_standards_count_as_those(file_site):
    standard = ("dicomDevice", "dicomNetworkAE", "dicomNetworkConnection")
    derived = "".join(
        f"objectclass ( 1.3.6.1.4.1.32473.{number} NAME 'acme{name}' SUP {name} STRUCTURAL )\n"
        for number, name in enumerate(standard, 1)
    )
    ldif = device_ldif("CT", "CT", device="dicomDeviceName: CT\n")
    for name in standard:
        ldif = ldif.replace(f"objectClass: {name}", f"objectClass: acme{name}")
    with plain_slapd(schemas=(OUR_SCHEMA, write("acme.schema", derived).resolve())) as server:
        server.initialize()
        server.force(ldif)
        file_site.cli("import", write("ct.ldif", ldif))
        for site in (server, file_site):
            assert not site.connect().dry_run().import_file("ct.ldif")
            site.cli("device", "rename", "CT", "Scanner")
            site.cli("ae", "set", "CT", "--description", "changed")
            assert site.connect().resolve("CT").device == "Scanner"
            site.cli("device", "remove", "Scanner", "--yes")
            site.cli("undo", "--yes")
            assert b"acmedicomDevice" in site.export() and site.connect().resolve("CT").endpoints


def test_a_certificate_is_read_without_the_binary_option(file_site):
    file_site.force(device_ldif("CT", "CT"))
    file_site.cli("cert", "add", "CT", Authority().issue("node")[0])
    write(file_site.url, file_site.export().replace(b";binary", b""))
    assert file_site.cli("cert", "list", "--json").json[0]["subject"] == "CN=node"


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (f'access to dn.children="{DEVICES}" by * none\naccess to * by * read', "hide its devices"),
        (f'access to dn.subtree="{DEVICES}" by * none\naccess to * by * read', "access rules hide"),
    ],
)
def test_devices_that_access_rules_hide_do_not_pass_for_none(rule, said):
    with plain_slapd(extra=rule) as site:
        site.initialize()
        site.force(
            device_ldif("CT", "CT") + "dn: cn=pat,dc=dcmconf\nobjectClass: person\nsn: P\nuserPassword: x\n"
        )
        login = {
            **site.env,
            "DCMCONF_BIND_DN": "cn=pat,dc=dcmconf",
            "DCMCONF_PASSWORD_FILE": str(write("x", "x")),
        }
        assert said in cli("resolve", "CT", env=login, code=6).err


def test_openldaps_password_policy_is_put_into_words():
    policy = "moduleload ppolicy\noverlay ppolicy\nppolicy_default cn=p,dc=dcmconf\nppolicy_use_lockout"
    with plain_slapd(extra=policy) as site:
        site.initialize()
        site.force(
            "dn: cn=p,dc=dcmconf\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\n"
            "pwdLockout: TRUE\npwdMaxFailure: 1\n\n"
            "dn: cn=pat,dc=dcmconf\nobjectClass: person\nsn: P\nuserPassword: right\n"
        )
        for password, said in (("wrong", "wrong password"), ("right", "is locked")):
            with pytest.raises(dcmconf.DeniedError, match=said):
                dcmconf.connect(site.url, bind_dn="cn=pat,dc=dcmconf", password=password)


def test_a_limit_on_a_searchs_work_is_got_round_or_named():
    for limit, code in ((12, 0), (2, 5)):
        with plain_slapd(extra=f"index objectClass eq\nsizelimit size.unchecked={limit}") as site:
            site.initialize()
            site.force("".join(device_ldif(f"D{number}", f"D{number}") for number in range(6)))
            exported = cli("export", "--url", site.url, code=code)
            assert "size.unchecked" in exported.err if code else exported.data == site.export()
