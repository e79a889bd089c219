import threading
import time

import pytest
from pynetdicom import AE, evt

import dcmconf
from dcmconf import TransferCapability
from dcmconf.model import uids
from tests.support import bind, programs
from tests.support.servers import Authority
from tests.support.sites import write

PROFILE = """[[TransferSyntaxes]]
[Plain]
TransferSyntax1 = LittleEndianImplicit
[Packed]
TransferSyntax1 = JPEG2000LosslessOnly
TransferSyntax2 = LittleEndianExplicit
[[PresentationContexts]]
[Few]
PresentationContext1 = VerificationSOPClass\\Plain
PresentationContext2 = CTImageStorage\\Packed
PresentationContext3 = SecondaryCaptureImageStorage\\Plain
[[Profiles]]
[Few]
PresentationContexts = Few
"""


def test_each_kind_of_failure_is_told_apart(file_site, stack):
    authority, directory = Authority(), file_site.connect()
    certificate, key = authority.issue("node")
    plain, secure = (
        stack.enter_context(programs.storescp(*options))
        for options in ([], ["+tls", key, certificate, "-ic"])
    )
    strict = programs.free_port()
    table = (
        f"NetworkTCPPort = {strict}\nHostTable BEGIN\nHostTable END\nVendorTable BEGIN\nVendorTable "
        "END\nAETable BEGIN\nOTHER . RW (9, 9mb) ANY\nAETable END\n"
    )
    stack.enter_context(programs.running([programs.need("dcmqrscp"), "-c", write("qr.cfg", table)], strict))
    cases = {
        "UNKNOWN": (f"gone.{bind.DOMAIN}", 104, False, "unknown-host"),
        "CLOSED": ("127.0.0.1", programs.free_port(), False, "closed-port"),
        "SILENT": ("127.0.0.1", stack.enter_context(programs.silent_port()), False, "silent-port"),
        "WRONG": ("127.0.0.1", strict, False, "called-title"),
        "NOT_TLS": ("127.0.0.1", plain, True, "tls-mismatch"),
        "ONLY_TLS": ("127.0.0.1", secure, False, "tls-mismatch"),
        "IMPOSTOR": ("127.0.0.1", secure, True, "certificate"),
        "FINE": (f"ns.{bind.DOMAIN}", plain, False, None),
        "SECURE": ("127.0.0.1", secure, True, None),
    }
    for title, (host, port, tls, _) in cases.items():
        directory.provision(title, host=host, port=port, tls=tls, title=title)
    directory.add_certificate("SECURE", certificate.read_bytes())
    directory.add_certificate("IMPOSTOR", authority.issue("other")[0].read_bytes())
    directory.provision("Away", host="127.0.0.1", port=plain, title="AWAY", installed=False)
    nameserver = stack.enter_context(bind.authoritative())
    found = {
        each["title"]: each
        for each in file_site.cli(
            "probe", "--all", "--json", "--timeout", 2, "--nameserver", nameserver, code=1
        ).json
    }
    assert {title: each["cause"] for title, each in found.items()} == {
        title: case[3] for title, case in cases.items()
    }
    assert (
        found["SECURE"]["tls_version"].startswith("TLSv1.")
        and found["SECURE"]["cipher"]
        and found["SECURE"]["certificate_expires"]
    )
    assert "Called AE title not recognised" in found["WRONG"]["message"]
    assert "not installed" in file_site.cli("probe", "AWAY", code=1).out
    file_site.cli("probe", "NOBODY", code=3)
    file_site.cli("probe", code=2)


def test_a_host_gets_one_association_at_a_time_under_the_calling_title(file_site, stack):
    directory, inside, overlaps = file_site.connect(), threading.Lock(), []

    def echo(_):
        overlaps.append(inside.locked())
        with inside:
            time.sleep(0.05)
        return 0

    peer = AE()
    peer.add_supported_context(uids.VERIFICATION)
    peer.require_calling_aet = ["CT_01"]
    stack.callback(
        peer.start_server(
            ("127.0.0.1", port := programs.free_port()), block=False, evt_handlers=[(evt.EVT_C_ECHO, echo)]
        ).shutdown
    )
    for number in range(5):
        directory.provision(f"D{number}", host="127.0.0.1", port=port, title=f"T{number}")
    assert all(each.ok for each in dcmconf.probe_aes(directory, calling="CT_01")) and overlaps == [False] * 5
    assert dcmconf.probe_aes(directory, ["T0"])[0].cause == "calling-title"


@pytest.fixture
def restricted(file_site, stack):
    directory = file_site.connect()
    port = stack.enter_context(programs.storescp("-xf", write("few.cfg", PROFILE), "Few"))
    directory.provision("Sink", host="127.0.0.1", port=port, title="SINK", profiles=["worklist"])
    return directory


def test_learn_recovers_a_restricted_profile(file_site, restricted):
    file_site.cli("learn", "SINK")
    learnt = {
        (uids.keyword(each.sop_class), each.role): set(map(uids.keyword, each.transfer_syntaxes))
        for each in restricted.device("Sink").aes[0].capabilities
    }
    assert learnt.pop(("Verification", "SCU")) and learnt == {
        ("Verification", "SCP"): {"ImplicitVRLittleEndian"},
        ("CTImageStorage", "SCP"): {"JPEG2000Lossless", "ExplicitVRLittleEndian"},
        ("SecondaryCaptureImageStorage", "SCP"): {"ImplicitVRLittleEndian"},
    }
    assert "nothing to change" in file_site.cli("learn", "SINK").out


def test_a_profile_of_all_that_a_peer_accepts_still_loads(file_site, stack):
    file_site.connect().provision(
        "Sink", host="127.0.0.1", port=stack.enter_context(programs.storescp()), title="SINK"
    )
    file_site.cli("learn", "SINK")
    exported = file_site.cli("export", "--format", "storescp", "--aet", "SINK")
    with programs.storescp("-xf", write("all.cfg", exported.data), "Default") as port:
        programs.run("echoscu", "127.0.0.1", port)
    assert "room for 128" in exported.err


def test_match_predicts_the_real_negotiation(file_site, restricted):
    file_site.cli("learn", "SINK")
    restricted.provision("CT", host="ct", title="CT", profiles=["ct"])
    restricted.set_capabilities(
        "CT",
        [
            *(each for each in dcmconf.profile("ct") if "Secondary" not in uids.name(each.sop_class)),
            TransferCapability(
                sop_class="SecondaryCaptureImageStorage", role="SCU", transfer_syntaxes=["RLELossless"]
            ),
        ],
    )
    match = restricted.match("CT", "SINK")
    with dcmconf.Modality("CT", url=file_site.url) as modality, modality.associate("SINK") as association:
        real = {(each.abstract_syntax, each.transfer_syntax[0]) for each in association.accepted_contexts}
    assert (
        match.ok
        and real == {(each.sop_class, syntax) for each in match.contexts for syntax in each.transfer_syntaxes}
        and len(real) == 2
    )
    assert sum("no shared transfer syntax" in (each.problem or "") for each in match.contexts) == 1
