"""User identity (B.4 to B.7), sent to pynetdicom and received from DCMTK."""

import ssl

import pytest
from pydicom.data import get_testdata_file
from pynetdicom import AE, evt

import dcmconf
from dcmconf.model import uids
from tests.support import programs
from tests.support.servers import Authority
from tests.support.sites import write


@pytest.fixture
def seen():
    return []


@pytest.fixture
def checking(seen):
    def check(event):
        seen.append((event.user_id_type, event.primary_field, event.secondary_field or None))
        return b"s3cret" in seen[-1], None

    return [(evt.EVT_USER_ID, check)]


def acceptor(stack, handlers, context=None):
    entity = AE()
    entity.add_supported_context(uids.VERIFICATION)
    address = "127.0.0.1", programs.free_port()
    stack.callback(
        entity.start_server(address, block=False, evt_handlers=handlers, ssl_context=context).shutdown
    )
    return address[1]


def test_a_secret_goes_only_over_verified_tls_unless_allowed(file_site, stack, seen, checking):
    directory, authority = file_site.connect(), Authority()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*authority.issue("peer"))
    directory.provision("Plain", host="127.0.0.1", port=acceptor(stack, checking), title="PLAIN")
    directory.provision(
        "Safe", host="127.0.0.1", port=acceptor(stack, checking, context), tls=True, title="SAFE"
    )
    user = ["--identity-user", "me", "--identity-file", write("secret", "s3cret\n")]
    assert file_site.cli("probe", "PLAIN", "SAFE", *user).out.count("was not sent") == 2
    file_site.cli("probe", "--all", "--allow-cleartext", *user)
    assert seen == []
    file_site.cli("probe", "SAFE", "--peer-ca", authority.certificate, *user)
    file_site.cli("learn", "PLAIN", "--allow-cleartext", "--identity-type", "jwt", *user[2:])
    assert set(seen) == {(2, b"me", b"s3cret"), (5, b"s3cret", None)}
    write("secret", "wrong one")
    done = file_site.cli("probe", "PLAIN", "--allow-cleartext", "--json", *user, code=1)
    assert done.json[0]["cause"] == "user-identity" and "wrong one" not in done.out + done.err


def test_a_modality_sends_an_identity_and_demands_one_of_storescu(file_site, stack, seen, checking):
    directory, port = file_site.connect(), programs.free_port()
    directory.provision(
        "Archive",
        host="127.0.0.1",
        port=port,
        title="PACS",
        profiles=["archive"],
        demands_identity=["passcode"],
    )
    directory.provision("CT", host="ct", title="CT", profiles=["ct"], sends_identity=["name"])
    assert (
        "demands a user identity (passcode), and CT sends name" in directory.match("CT", "PACS").problems[0]
    )
    directory.set_ae("CT", sends_identity=["passcode"])
    assert directory.match("CT", "PACS").ok
    archive = stack.enter_context(dcmconf.Modality("Archive", url=file_site.url))
    with pytest.raises(dcmconf.InvalidInputError, match="EVT_USER_ID"):
        archive.listen(address="127.0.0.1")
    archive.listen([*checking, (evt.EVT_C_STORE, lambda _: 0)], address="127.0.0.1")
    target = ["127.0.0.1", port, get_testdata_file("CT_small.dcm", download=False)]
    logins = [[], ["-usr", "me"], ["-usr", "me", "-pwd", "no"], ["-usr", "me", "-pwd", "s3cret"]]
    assert [programs.run("storescu", *each, *target, check=False).returncode == 0 for each in logins] == [
        False
    ] * 3 + [True]
    options = {"url": file_site.url, "identity_user": "ct", "identity_secret": "s3cret"}
    with (
        dcmconf.Modality("CT", **options) as scanner,
        pytest.raises(dcmconf.UnreachableError, match="not sent"),
        scanner.associate("PACS"),
    ):
        pass
    with dcmconf.Modality("CT", **options, allow_cleartext=True) as scanner, scanner.associate("PACS"):
        assert seen[-1] == (2, b"ct", b"s3cret")
