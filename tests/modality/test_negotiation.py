"""What `match` says, what Modality does, and what `probe` sees, against real handshakes."""

import contextlib
import json
import os
import socket
import ssl
import struct
import subprocess
import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pynetdicom import AE, evt
from pynetdicom import sop_class as sop

import dcmconf
from dcmconf import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model import ciphers, uids
from tests.support import programs
from tests.support.servers import Authority
from tests.support.sites import Site

GCM, OTHER_GCM = "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384"
LEGACY = "TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA"
CLASSES = [sop.CTImageStorage, sop.MRImageStorage, sop.ModalityWorklistInformationFind]
SYNTAXES = [uids.IMPLICIT_LITTLE, uids.EXPLICIT_LITTLE, "1.2.840.10008.1.2.5"]


def node(directory, title, identity=None, trusts=(), *, suites=(), capabilities=None, host="127.0.0.1"):
    connection = Connection(host=host, port=programs.free_port(), tls_cipher_suites=list(suites))
    ae = NetworkAE(title=title, capabilities=capabilities or dcmconf.profile())
    directory.add_device(Device(name=title, connections=[connection], aes=[ae]))
    for path, authorized in [
        *([(identity[0], False)] if identity else []),
        *((each, True) for each in trusts),
    ]:
        directory.add_certificate(title, path.read_bytes(), authorized=authorized)
    certificate, key = identity or (None, None)
    return dcmconf.Modality(title, url=directory.url, certificate=certificate, key=key)


def sides(role):
    syntaxes = st.lists(st.sampled_from(SYNTAXES), min_size=1, max_size=2, unique=True)
    capabilities = st.dictionaries(st.sampled_from(CLASSES), syntaxes, min_size=1).map(
        lambda chosen: [
            TransferCapability(sop_class=uid, role=role, transfer_syntaxes=each)
            for uid, each in chosen.items()
        ]
    )
    suites = st.sampled_from([[], [GCM], [GCM], [OTHER_GCM], [LEGACY], ["TLS_AES_256_GCM_SHA384"]])
    return st.tuples(capabilities, suites, st.sampled_from(["ca", "ca", "leaf", "other", "none"]))


@pytest.mark.slow
def test_match_agrees_with_real_negotiations():
    authority, stranger, seen = Authority(), Authority("stranger"), []
    identities = {title: authority.issue(title) for title in "AB"}

    @settings(max_examples=40)
    @given(sides("SCU"), sides("SCP"))
    def compare(caller, callee):
        directory = Site.in_file(f"{len(seen)}.ldif").connect()
        with contextlib.ExitStack() as stack:
            made = []
            for title, other, (capabilities, suites, trust) in (("A", "B", caller), ("B", "A", callee)):
                lists = {
                    "ca": [authority.certificate],
                    "leaf": [identities[other][0]],
                    "other": [stranger.certificate],
                }
                one = node(
                    directory,
                    title,
                    identities[title],
                    lists.get(trust, []),
                    suites=suites,
                    capabilities=capabilities,
                )
                made.append(stack.enter_context(one))
            real = set()
            with contextlib.suppress(dcmconf.UnreachableError, dcmconf.InvalidInputError):
                made[1].listen(address="127.0.0.1")
                with made[0].associate("B") as association:
                    real = {
                        (each.abstract_syntax, each.transfer_syntax[0])
                        for each in association.accepted_contexts
                    }
        match = directory.match("A", "B")
        seen.append(match.verdict)
        assert match.verdict == "unknown" or (match.verdict == "yes") == bool(real), match
        assert not real or real == {
            (each.sop_class, one) for each in match.contexts for one in each.transfer_syntaxes
        }

    compare()
    assert set(seen) == {"yes", "no", "unknown"}


@pytest.fixture
def pair(file_site):
    directory = file_site.connect()
    directory.provision("Archive", host="a", port=104, title="PACS", profiles=["archive"])
    directory.provision("CT", host="ct", port=104, title="CT", profiles=["ct"])
    return directory


def test_an_archive_for_other_images_is_no_match_and_an_undescribed_one_is_unknown(file_site, pair):
    classes = ("MRImageStorage", "SecondaryCaptureImageStorage", "StorageCommitmentPushModel")
    pair.set_capabilities("PACS", [TransferCapability(sop_class=each, role="SCP") for each in classes])
    assert "cannot talk" in file_site.cli("match", "CT", "PACS", code=1).out
    pair.set_capabilities("PACS", dcmconf.profile())
    assert "unknown" in file_site.cli("match", "CT", "PACS").out.splitlines()[0]
    assert pair.match("CT", "PACS", sop_classes=["CTImageStorage"]).verdict == "unknown"


def test_the_services_of_a_route_have_to_work_and_some_need_a_way_back(pair):
    def verdicts(calling, **asked):
        match = pair.match(calling, "PACS", **asked)
        return match.verdict, {each.service: each.verdict for each in match.services if each.required}

    pair.set_ae("CT", services={"PACS": ["storage", "commitment"]})
    assert verdicts("CT") == ("yes", {"storage": "yes", "commitment": "yes"})
    assert verdicts("CT", services=["worklist"]) == ("no", {"worklist": "no"})
    pair.set_ae("CT", acceptor=False)
    assert verdicts("CT") == ("no", {"storage": "yes", "commitment": "no"})
    pair.provision("Viewer", host="v", title="VIEW", profiles=["workstation"], services=["PACS=retrieve"])
    assert "call back with the images" in pair.match("VIEW", "PACS").problems[0]
    pair.add_capabilities(
        "VIEW", [TransferCapability(sop_class=sop.StudyRootQueryRetrieveInformationModelGet, role="SCU")]
    )
    assert verdicts("VIEW") == ("yes", {"retrieve": "yes"})


def test_an_archive_calls_back_as_the_provider_of_commitment(file_site, stack):
    directory = file_site.connect()
    scanner = stack.enter_context(node(directory, "CT", capabilities=dcmconf.profile("ct"), host="::1"))
    archive = stack.enter_context(node(directory, "PACS", capabilities=dcmconf.profile("archive")))
    scanner.listen(address="::1")
    with archive.associate("CT") as association:
        roles = {each.abstract_syntax: each.as_scp for each in association.accepted_contexts}
    assert roles == {uids.VERIFICATION: False, sop.StorageCommitmentPushModel: True}


def test_a_modality_serves_c_get(file_site, stack):
    from pydicom import Dataset, dcmread
    from pydicom.data import get_testdata_file

    directory, got, get = file_site.connect(), [], sop.StudyRootQueryRetrieveInformationModelGet
    image = dcmread(get_testdata_file("CT_small.dcm", download=False))
    archive = stack.enter_context(node(directory, "PACS", capabilities=dcmconf.profile("archive")))
    archive.listen([(evt.EVT_C_GET, lambda _: iter([1, (0xFF00, image)]))], address="127.0.0.1")
    viewer = stack.enter_context(node(directory, "VIEW", capabilities=dcmconf.profile("workstation")))
    (wanted := Dataset()).QueryRetrieveLevel = "STUDY"
    with viewer.associate(
        "PACS", sop_classes=[get], handlers=[(evt.EVT_C_STORE, lambda _: got.append(1) or 0)]
    ) as association:
        assert [status.Status for status, _ in association.send_c_get(wanted, get)][-1] == 0 and got


def handshake(port, identity, suites):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode, context.maximum_version = (
        False,
        ssl.CERT_NONE,
        ssl.TLSVersion.TLSv1_2,
    )
    context.load_cert_chain(*identity)
    context.set_ciphers(suites)
    with (
        contextlib.suppress(OSError),
        context.wrap_socket(socket.create_connection(("127.0.0.1", port), 5)) as secure,
    ):
        return secure.cipher()[0]


def test_a_listener_keeps_to_its_suites_and_is_not_held_up_by_silent_connections(file_site, stack):
    authority, directory = Authority(), file_site.connect()
    identity = authority.issue("node")
    listener = stack.enter_context(node(directory, "B", identity, [authority.certificate], suites=[GCM]))
    (endpoint,) = listener.listen(address="127.0.0.1")
    for _ in range(20):
        stack.enter_context(socket.create_connection(("127.0.0.1", endpoint.port)))
    assert [handshake(endpoint.port, identity, each) for each in ("ECDHE+AES128+SHA256:!AESGCM", "ALL")] == [
        None,
        "ECDHE-ECDSA-AES128-GCM-SHA256",
    ]
    assert dcmconf.probe_aes(directory, ["B"], certificate=identity[0], key=identity[1])[0].ok


def test_a_legacy_only_peer_is_named_and_called_if_the_directory_lists_its_suite(file_site, stack):
    authority, directory = Authority(), file_site.connect()
    identity = authority.issue("node")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*identity)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("ECDHE-ECDSA-AES128-SHA")
    old = stack.enter_context(node(directory, "OLD", suites=[GCM]))
    (connection,) = old.config.device.connections
    stack.callback(
        old.ae().start_server(("127.0.0.1", connection.port), block=False, ssl_context=context).shutdown
    )
    assert dcmconf.probe_aes(directory, ["OLD"])[0].cause == "legacy-tls"
    directory.set_connection("OLD", connection.name, tls_cipher_suites=[LEGACY])
    assert "legacy TLS only" in (result := dcmconf.probe_aes(directory, ["OLD"])[0]).message and result.ok
    with (
        node(directory, "ANY", identity, [authority.certificate]) as caller,
        caller.associate("OLD") as association,
    ):
        assert association.send_c_echo().Status == 0
    strict = stack.enter_context(node(directory, "STRICT", identity, [authority.certificate], suites=[GCM]))
    with pytest.raises(dcmconf.UnreachableError, match="shares no cipher suite"), strict.associate("OLD"):
        pass


def test_the_table_of_suites_agrees_with_openssl():
    listed = programs.run("openssl", "ciphers", "-stdname", "ALL:COMPLEMENTOFALL:@SECLEVEL=0").stdout
    rows = [line.split() for line in listed.splitlines()]
    assert [row[0] for row in rows if not ciphers.exists(row[0])] == []
    usable = [row for row in rows if ciphers.openssl_names([row[0]])]
    assert len(usable) > 30 and all(ciphers.openssl_names([row[0]]) == [row[2]] for row in usable)
    assert not ciphers.exists("TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA256")


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize(
    ("pdu", "words"),
    [
        ((3, 1, 1, 2), "Application context"),
        ((3, 2, 1, 1), "temporary"),
        ((3, 1, 2, 1), "ACSE"),
        ((3, 1, 2, 2), "Protocol version"),
        ((3, 2, 3, 1), "congested"),
        ((3, 1, 1, 9), "reserves"),
        ((3, 7, 7, 7), "reserves"),
        ((7, 0, 0, 0), "application aborted"),
        ((7, 0, 2, 6), "value invalid"),
        ((7, 0, 2, 3), "reserved reason 3"),
    ],
)
def test_probe_explains_each_rejection_and_abort(file_site, stack, pdu, words):
    listener = stack.enter_context(socket.create_server(("127.0.0.1", port := programs.free_port())))

    def answer():
        with listener.accept()[0] as connection:
            connection.recv(65536)
            connection.sendall(bytes([pdu[0], 0, 0, 0, 0, 4, 0, *pdu[1:]]))

    threading.Thread(target=answer, daemon=True).start()
    file_site.connect().provision("Peer", host="127.0.0.1", port=port, title="PEER")
    assert words in file_site.cli("probe", "PEER", "--timeout", 1, code=1).out


def test_a_reply_to_another_message_is_no_echo(file_site, stack):
    def misnumber(event):
        event.message.command_set.MessageIDBeingRespondedTo = 99

    (entity := AE("PEER")).add_supported_context("1.2.840.10008.1.1")
    address, handlers = ("127.0.0.1", programs.free_port()), [(evt.EVT_DIMSE_SENT, misnumber)]
    stack.callback(entity.start_server(address, block=False, evt_handlers=handlers).shutdown)
    file_site.connect().provision("Peer", host=address[0], port=address[1], title="PEER")
    assert "no answer to the C-ECHO" in file_site.cli("probe", "PEER", code=1).out


def accepting(syntax=b"1.2.840.10008.1.2", longest=16384):
    def item(kind, body):
        return struct.pack(">BxH", kind, len(body)) + body

    body = b"\0\1\0\0" + b"A".ljust(32) + bytes(32) + item(0x10, b"1.2.840.10008.3.1.1.1")
    body += item(0x21, b"\1\0\0\0" + (item(0x40, syntax) if syntax else b""))
    if longest:
        body += item(0x50, item(0x51, struct.pack(">I", longest)) + item(0x52, b"1.2.3"))
    return struct.pack(">BxI", 2, len(body)) + body


def test_no_odd_peer_holds_up_a_probe_or_costs_its_other_results(file_site, stack):
    answers = {
        "HALF": accepting()[:30],
        "ENDLESS": b"\2\0\xff\xff\xff\xff",
        "SSH": b"SSH-2.0-x\r\n",
        "NO_SYNTAX": accepting(syntax=None),
        "NO_USER_INFO": accepting(longest=None),
        "TINY": accepting(longest=3),
        "HALF_ECHO": accepting() + b"\4\0\0\0\1\0",
    }

    def answer(listener, data):
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            connection.recv(65536)
            connection.sendall(data)
            listener.close()
            while data == answers["ENDLESS"]:  # A trickle outlasts the time-out of any single read.
                time.sleep(0.2)
                connection.sendall(b"\0")
            while connection.recv(65536):
                pass

    for number, (title, data) in enumerate(answers.items(), 1):
        listener = stack.enter_context(socket.create_server((f"127.0.1.{number}", programs.free_port())))
        threading.Thread(target=answer, args=(listener, data), daemon=True).start()
        host, port = listener.getsockname()
        file_site.connect().provision(title, host=host, port=port, title=title)
    command = [*programs.DCMCONF, "probe", "--all", "--json", "--timeout", "1"]
    done = subprocess.run(command, env={**os.environ, **file_site.env}, capture_output=True, timeout=60)
    results = {each["title"]: each for each in json.loads(done.stdout)}
    assert results.keys() == answers.keys() and not any(each["ok"] for each in results.values())
    assert "another service" in results["SSH"]["message"] and b"Traceback" not in done.stderr
