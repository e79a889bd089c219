import random
import socket
import threading
import warnings
from itertools import islice

import pytest
from hypothesis import given, settings

import dcmconf
from dcmconf.store import replies
from dcmconf.store.base import Scope
from dcmconf.tree.dn import DN
from tests.support import programs, strategies
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import DEVICES, HOSPITAL, ROOT, cli, device_ldif, write


def test_a_wrong_password_is_denied_in_one_line(ldap_site):
    outcome = cli("device", "list", "--password-file", write("wrong", "nope"), env=ldap_site.env, code=6)
    assert "wrong password" in outcome.err and outcome.err.count("\n") == 1


def test_an_empty_password_never_becomes_an_anonymous_bind(start_server):
    server = start_server(pattern="anonymous")
    with pytest.raises(dcmconf.DeniedError, match="empty or missing"):
        dcmconf.connect(server.url, bind_dn=server.bind_dn, password="")


def test_hidden_devices_are_a_refusal_and_not_an_empty_list(ldap_site):
    ldap_site.cli("import", HOSPITAL)
    for command in ("device list", "resolve PACS", "export", "check", "aet list"):
        assert "Sign in" in cli(*command.split(), "--url", ldap_site.url, code=6).err
    assert "PACS" in cli("aet", "list", "--registry-only", "--url", ldap_site.url).out


def test_a_dead_server_is_unreachable():
    assert (
        "connection refused"
        in cli("device", "list", "--url", f"ldap://127.0.0.1:{programs.free_port()}", code=5).err
    )


@pytest.mark.parametrize("scheme", ["ldap", "ldaps"])
def test_a_server_that_hangs_times_out(scheme):
    with programs.silent_port() as port:
        assert (
            "timed out"
            in cli("device", "list", "--url", f"{scheme}://127.0.0.1:{port}", "--timeout", "0.2", code=5).err
        )


@pytest.mark.parametrize("options", [{}, {"bind_dn": "cn=a", "password": "b"}, {"starttls": True}])
def test_another_protocol_on_the_port_is_unreachable(options):
    def answer():
        with listener.accept()[0] as client:
            client.recv(1000)
            client.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer).start()
        with pytest.raises(dcmconf.UnreachableError, match="LDAP"):
            dcmconf.connect(f"ldap://127.0.0.1:{listener.getsockname()[1]}", **options)


def test_a_missing_schema_is_named():
    with plain_slapd(schemas=()) as site:
        assert "lacks the DICOM schema" in site.cli("init", code=1).err
        assert "dcmconf init" in site.cli("device", "list", code=3).err


def test_the_root_is_found_wherever_it_is_and_several_are_listed():
    with plain_slapd(suffixes=("o=one", "o=two")) as site:
        assert "o=one\n  o=two" in site.cli("init", code=1).err
        site.force("dn: o=two\nobjectClass: organization\n")
        site.cli("init", "--base-dn", "ou=Imaging,o=two")
        assert site.connect().root == "cn=DICOM Configuration,ou=Imaging,o=two"
        site.cli("init", "--base-dn", "o=one")
        assert (
            "cn=DICOM Configuration,o=one\n  cn=DICOM Configuration,ou=Imaging,o=two"
            in site.cli("device", "list", code=1).err
        )
        assert dcmconf.connect(f"{site.url}/o=one").root == "cn=DICOM Configuration,o=one"


def test_a_size_limit_never_cuts_an_answer_off():
    with plain_slapd(extra="sizelimit 20") as site:
        site.initialize()
        site.cli("import", HOSPITAL)
        assert dcmconf.connect(site.url).export() == site.export()


def test_a_size_limit_that_cannot_be_split_around_is_named():
    with plain_slapd(
        extra="sizelimit 20\naccess to attrs=entryUUID by * none\naccess to * by * read"
    ) as site:
        site.initialize()
        site.cli("import", HOSPITAL)
        assert "size limit of 20" in cli("export", "--url", site.url, code=6).err


def test_it_resolves_on_a_server_without_entrydn():
    with plain_slapd(extra="access to attrs=entryDN by * none\naccess to * by * read") as site:
        site.initialize()
        site.cli("import", HOSPITAL)
        assert len(dcmconf.connect(site.url).resolve("PACS").endpoints) == 2


@pytest.mark.parametrize("limits", ["size=20", "size=20 size.pr=7", "size=40 size.pr=20"])
def test_a_server_that_limits_only_a_page_is_paged_through(limits):
    rules = "access to attrs=entryUUID by * none\naccess to * by * read"
    with plain_slapd(extra=f"sizelimit {limits} size.prtotal=unlimited\n{rules}") as site:
        site.initialize()
        site.cli("import", HOSPITAL)
        assert dcmconf.connect(site.url).export() == site.export()


def test_round_trips_do_not_grow_with_the_site(ldap_site):
    peers = [f"PEER{number}" for number in range(20)]
    ldap_site.force("".join(device_ldif(title, title) for title in peers))
    ldap_site.connect().provision("CT", host="ct", title="CT", peers=peers, serial_number="1")
    with Proxy(ldap_site.url) as proxy, ldap_site.through(proxy).connect() as directory:
        assert all(peer.endpoints for peer in directory.startup(serial="1").peers) and proxy.searches <= 6
        for call, searches, writes in (
            (lambda: directory.resolve("PEER3"), 2, 0),
            (lambda: directory.resolve("PEER3"), 1, 0),
            (directory.aes, 1, 0),
            (lambda: directory.next_title("PEER{n}"), 1, 0),
            (lambda: directory.reserve_title(template="PEER{n}"), 3, 4),  # With the lease and the intent.
        ):
            proxy.heal()
            call()
            assert (proxy.searches, proxy.writes) == (searches, writes)


def test_a_title_is_resolved_anew_wherever_it_has_gone(ldap_site):
    reader, admin = ldap_site.connect(), ldap_site.connect()
    admin.provision("Old", host="old", port=104, title="PACS")
    assert reader.resolve("PACS").device == "Old"
    admin.rename_device("Old", "Renamed")
    assert reader.resolve("PACS").device == "Renamed"
    admin.add_connection("Renamed", dcmconf.Connection(name="second", host="second", port=105))
    assert [each.host for each in reader.resolve("PACS").endpoints] == ["old", "second"]
    admin.remove_device("Renamed")
    with pytest.raises(dcmconf.NotFoundError):
        reader.resolve("PACS")
    admin.provision("New", host="new", port=104, title="PACS")
    assert reader.resolve("PACS").endpoints[0].host == "new"


def test_the_decoder_agrees_with_ldap3(ldap_site):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ldap3
    reference = ldap3.Connection(
        ldap3.Server(ldap_site.url, get_info=None),
        ldap_site.server.bind_dn,
        ldap_site.server.password,
        auto_bind=True,
    )
    directory = ldap_site.connect()

    @settings(max_examples=40)
    @given(strategies.devices())
    def agree(device):
        directory.add_device(
            device.model_copy(update={"vendor_data": [*device.vendor_data, bytes(range(256)) * 300]})
        )
        reference.search(ROOT, "(objectClass=*)", attributes="*")
        ours = directory._store.search(directory._store.layout.root, Scope.SUBTREE)
        theirs = {
            DN.parse(each["raw_dn"].decode()): dict(each["raw_attributes"]) for each in reference.response
        }
        assert {
            entry.dn: {name: list(values) for name, values in entry.attributes.items()} for entry in ours
        } == theirs
        directory.undo()

    agree()


def test_damaged_replies_raise_only_our_error():
    def element(tag, *parts):
        body = b"".join(parts)
        return bytes([tag, 0x81, len(body)]) + body

    attribute = element(0x30, element(4, b"cn"), element(0x31, element(4, b"a"), element(4, b"b")))
    control = element(
        0x30,
        element(4, replies.PAGED_RESULTS.encode()),
        element(4, element(0x30, b"\x02\x01\x00", element(4, b"more"))),
    )
    samples = [
        element(0x30, b"\x02\x01\x05", element(0x64, element(4, DEVICES.encode()), element(0x30, attribute))),
        element(0x30, b"\x02\x02\x04\x05", element(0x64, element(4, b"cn=a"), element(0x30, attribute))),
        element(
            0x30, b"\x02\x01\x05", element(0x79, element(0x81, element(0xA3, element(0x31, b"\x04\x01u"))))
        ),
        element(
            0x30,
            b"\x02\x01\x05",
            element(0x65, b"\x0a\x01\x0a\x04\x00\x04\x00", element(0xA3, element(4, b"ldap://x"))),
            element(0xA0, control),
        ),
    ]
    decoder, refused = replies.Decoder(), 0
    assert decoder.decode(samples[3], 0, len(samples[3]))[1] == (10, "", "", ["ldap://x"], b"more", False)
    assert decoder.decode(samples[2], 0, len(samples[2]))[1] == ([b"u"],)
    for sample in samples:
        for data in islice(strategies.mutations(sample, random.Random(3)), 20_000):
            try:
                replies.message_end(data, 0)
                decoder.decode(data, 0, len(data))
            except dcmconf.UnreachableError:
                refused += 1
    assert 0 < refused < 80_000


@pytest.mark.parametrize("name", ["Aside", "Parked"])
def test_a_second_container_hides_nothing_and_is_reported(ldap_site, name):
    ldap_site.connect().provision("CT", host="ct", port=104, title="CT")
    ldap_site.force(f"dn: cn={name},{ROOT}\nobjectClass: dicomDevicesRoot\n")
    directory = ldap_site.connect()
    assert directory.resolve("CT").device == "CT"
    assert any("is a second dicomDevicesRoot" in each.message for each in directory.check())
