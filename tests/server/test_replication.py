import itertools
import threading

import pytest

import dcmconf
from tests.support import programs
from tests.support.servers import Server, add_account
from tests.support.sites import HOSPITAL, VENDOR_SCHEMA, cli, content

pytestmark = pytest.mark.slow


def replica_options(writer):
    return [
        "--replica-of",
        writer.ldaps_url,
        "--bind-dn",
        "copy",
        "--password-file",
        writer.folder / "copy.password",
        "--ca-cert",
        writer.ca,
    ]


def in_step(server):
    return programs.wait_for(
        lambda: server.do("status", "--json", code=None).json["lag"] == 0, "the replica to catch up"
    )


def test_a_writer_called_localhost_gets_a_warning(stack):
    writer = Server.make(stack)
    writer.do("account add", "copy", "--role", "replica")
    options = [str(each).replace("//127.0.0.1", "//localhost") for each in replica_options(writer)]
    assert "use 127.0.0.1" in cli("server", "init", "replica", *options).err


@pytest.fixture
def servers(stack):
    """A writer and two replicas."""
    writer = Server.make(stack, "--pattern", "tls", "--load", HOSPITAL)
    add_account(writer.folder, "copy", "replica")
    writer.do("issue-cert", "replica", "--hostname", "127.0.0.1")
    identity = ["--tls-cert", "replica.pem", "--tls-key", "replica.key", "--tls-ca", writer.ca]
    replicas = [Server.make(stack, *replica_options(writer), *identity) for _ in range(2)]
    assert all(map(in_step, replicas))
    return writer, *replicas


def connect(servers, *order):
    return dcmconf.connect(" ".join(server.ldaps_url for server in order), timeout=20, **servers[0].admin)


def test_a_write_at_a_replica_is_referred_to_the_writer(servers):
    writer, replica, other = servers
    connect(servers, replica).provision("New", host="new", port=1, template="CT_{n:02}")
    assert connect(servers, writer).resolve("CT_03").device == "New"
    assert in_step(other) and connect(servers, other).resolve("CT_03").device == "New"
    assert replica.do("status", "--json").json["pattern"] == "tls"


def test_a_referral_to_a_server_that_is_not_trusted_is_not_followed(servers):
    writer, replica, _ = servers
    replica.do("stop")
    settings = replica.folder / "server.json"
    # Another loopback address: reachable, but not what the writer's certificate is for.
    settings.write_text(
        settings.read_text().replace(writer.ldaps_url, f"ldaps://127.0.0.2:{writer.ldaps_port}")
    )
    replica.do("start")
    with pytest.raises(dcmconf.UnreachableError):
        connect(servers, replica).reserve("X")
    session = connect(servers, replica)._store._found.session
    for url in ("ldaps://writer.elsewhere.example", "ldapi://%2Ftmp%2Fx"):
        with pytest.raises(dcmconf.DeniedError, match="not trusted"):
            dcmconf.store.locate.referred(session, url, dcmconf.settings.Settings())
    assert dcmconf.store.locate.referred(
        session, "ldap://w.example.org", dcmconf.settings.Settings(domain="example.org")
    ).starttls


def test_killing_any_one_server_fails_no_query_and_it_catches_up(servers):
    failures, answers, stop = [], itertools.count(), threading.Event()

    def load(order):
        with connect(servers, *order) as directory:
            for _ in range(2000):
                try:
                    assert directory.startup(serial="CT-73104").peers[0].endpoints
                    connect(servers, *order).close()
                except Exception as error:
                    failures.append(error)
                next(answers)
                if stop.wait(0.05):
                    return

    threads = [threading.Thread(target=load, args=(servers[first:] + servers[:first],)) for first in range(3)]
    for thread in threads:
        thread.start()
    try:
        for number, victim in enumerate(servers):
            victim.kill()
            goal = next(answers) + 40
            programs.wait_for(lambda goal=goal: next(answers) > goal, "more queries")
            if number:
                connect(servers, servers[0]).reserve(f"WHILE_{number}")
            victim.do("start")
            if number:
                assert in_step(victim) and connect(servers, victim).reservation(f"WHILE_{number}")
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert not failures


def test_killing_the_writer_loses_no_acknowledged_change(stack):
    writer, acknowledged = Server.make(stack), []

    def reserve():
        with pytest.raises(dcmconf.UnreachableError), dcmconf.connect() as directory:
            for _ in range(5000):
                acknowledged.append(directory.reserve_title(template="T{n}"))

    (thread := threading.Thread(target=reserve)).start()
    programs.wait_for(lambda: len(acknowledged) > 20, "writes")
    writer.kill()
    thread.join()
    writer.do("start")
    assert set(acknowledged) <= {each.title for each in dcmconf.connect().titles()}


def test_a_replica_is_promoted_when_the_writer_is_lost(servers):
    writer, first, second = servers
    assert "still answers" in first.do("promote", code=4).err
    assert "not a writer" in second.do("follow", first.ldaps_url, code=4).err
    writer.kill()
    with pytest.raises(dcmconf.UnreachableError, match=f"its writer {writer.ldaps_url} cannot be reached"):
        connect(servers, first).reserve("X")
    assert "Cannot reach" in first.do("status", "--json", code=5).json["problem"]
    first.do("promote")
    second.do("follow", first.ldaps_url)
    connect(servers, second).reserve("AFTER")
    assert in_step(second) and connect(servers, second).reservation("AFTER")
    assert connect(servers, first).server_history()[0].subject == "title 'AFTER'"


def test_a_replica_takes_the_writers_client_certificates_and_notices_a_restored_writer(servers):
    writer, replica, _ = servers
    writer.do("issue-cert", "admin")
    assert dcmconf.connect(
        replica.ldaps_url, ca_cert=writer.ca, client_cert="admin.pem", client_key="admin.key"
    ).devices()
    writer.do("backup", "backup.tar.gz")
    connect(servers, writer).reserve("LATE")
    in_step(replica)
    for step in (["stop"], ["restore", "backup.tar.gz"], ["start"]):
        writer.do(*step)
    assert "anew" in replica.do("status", "--json", code=5).json["problem"]
    replica.do("follow", writer.ldaps_url, "--anew")
    assert replica.do("status", "--json").json["lag"] == 0 and not connect(servers, replica).reservation(
        "LATE"
    )


def test_a_replica_needs_its_role_and_the_writers_schemas(stack):
    writer = Server.make(stack, "--schema", VENDOR_SCHEMA)
    add_account(writer.folder, "copy", "admin")
    assert "--role replica" in cli("server", "init", "r", *replica_options(writer), code=6).err
    writer.do("account remove", "copy")
    add_account(writer.folder, "copy", "replica")
    assert "same --schema" in cli("server", "init", "r", *replica_options(writer), code=1).err


@pytest.mark.parametrize(
    "renames",
    [
        [("MR 3T", "Old"), ("CT Radiology", "MR 3T")],
        [("CT Radiology", "Old"), ("MR 3T", "CT Radiology")],
        [("MR 3T", "Aside"), ("CT Radiology", "MR 3T"), ("Aside", "CT Radiology")],
        [("MR 3T", None), ("CT Radiology", "MR 3T")],
        [("CT Radiology", None), ("MR 3T", "CT Radiology")],
    ],
)
def test_a_replica_catches_up_on_names_that_were_passed_on(stack, renames):
    writer = Server.make(stack, "--load", HOSPITAL)
    add_account(writer.folder, "copy", "replica")
    scanner = add_account(writer.folder, "scanner", "device", "--device", renames[1][0])
    replica = Server.make(stack, *replica_options(writer))
    assert in_step(replica)
    replica.do("stop")
    directory = dcmconf.connect(writer.url, **writer.admin)
    before, titles = directory.export(), [ae.title for ae in directory.device(renames[1][0]).aes]
    for old, new in renames:
        directory.rename_device(old, new) if new else directory.remove_device(old, force=True)
    writer.do("stop")  # It then no longer knows what was deleted.
    writer.do("start")
    replica.do("start")
    assert in_step(replica)
    assert dcmconf.connect(replica.url, **writer.admin).device_of(titles[0]).name == renames[1][1]
    with dcmconf.connect(writer.url, bind_dn=scanner[0], password=scanner[1]) as own:
        assert len(own.set_device(renames[1][1], model="new")) == 1
        own.undo()
    for number in range(len(renames), 0, -1):
        directory.undo(number)
    assert content(directory.export()) == content(before) and in_step(replica)


def test_a_name_that_an_entry_had_itself_is_taken_by_renaming(stack):
    writer = Server.make(stack, "--load", HOSPITAL)
    add_account(writer.folder, "copy", "replica")
    cli("device", "rename", "MR 3T", "Other")
    cli("undo")
    assert [each["action"] for each in cli("history", "--server", "--json").json].count("rename") == 2


@pytest.mark.parametrize("by_device", [False, True])
def test_a_replica_catches_up_on_names_that_were_passed_on_within_a_device(stack, by_device):
    writer = Server.make(stack)
    admin = dcmconf.connect(writer.url, **writer.admin)
    admin.provision("CT", host="ct", port=104, title="CT")
    admin.add_connection("CT", dcmconf.Connection(name="second", host="ct", port=105))
    add_account(writer.folder, "copy", "replica")
    dn, password = add_account(writer.folder, "scanner", "device", "--device", "CT")
    directory = dcmconf.connect(writer.url, bind_dn=dn, password=password) if by_device else admin
    for title in ("FIRST", "SECOND"):
        directory.add_ae("CT", title)
    replica = Server.make(stack, *replica_options(writer))
    assert in_step(replica)
    replica.do("stop")
    directory.rename_ae("SECOND", "OLD")
    directory.set_connection("CT", "second", name="old")
    admin.rename_device("CT", "New")
    directory.rename_ae("FIRST", "SECOND")
    directory.set_connection("New", "dicom", name="second")
    replica.do("start")
    assert in_step(replica)


def test_undoing_a_copied_rename_from_the_log_takes_the_account_back(stack):
    writer = Server.make(stack, "--load", HOSPITAL)
    add_account(writer.folder, "copy", "replica")
    dn, password = add_account(writer.folder, "scanner", "device", "--device", "CT Radiology")
    directory = dcmconf.connect(writer.url, **writer.admin)
    directory.remove_device("MR 3T", force=True)
    directory.rename_device("CT Radiology", "MR 3T")
    plans = cli("history", "--server", "--plans", "--json").json
    assert {each["state"] for each in plans} == {"applied"}
    cli("undo", plans[0]["id"], "--yes")
    assert (
        len(dcmconf.connect(writer.url, bind_dn=dn, password=password).set_device("CT Radiology", model="x"))
        == 1
    )
