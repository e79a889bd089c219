import shutil

import pytest

import dcmconf
from tests.release.comparing import breaks
from tests.support import programs
from tests.support.servers import add_account
from tests.support.sites import VENDOR_SCHEMA, VENDOR_SITE, cli, content, ldap_tool

ROLES = {"boss": ["admin"], "viewer": ["reader"], "copy": ["replica"], "ris": ["device", "--device", "RIS"]}


@pytest.fixture
def server(release, serve):
    return serve(release, "--schema", VENDOR_SCHEMA)


def questions(server):
    return [
        ["server", "account", "list", server.folder, "--json"],
        ["history", "--server", "--json", "--limit", "500"],
    ]


@pytest.fixture
def left(release, server, certifying):
    """What the release says of its server, once that has accounts, vendor data and a log."""
    outcomes = release.batch(
        *(["server", "account", "add", server.folder, name, "--role", *role] for name, role in ROLES.items()),
        ["server", "issue-cert", server.folder, "viewer"],
        ["import", VENDOR_SITE],
        *certifying,
        "device set RIS --description 'as released'",
        "aet reserve HELD",
        ["server", "status", server.folder, "--json"],
        "export",
        *questions(server),
    )
    status, exported, *answers = outcomes[-4:]
    return {
        "status": status.json,
        "entries": content(exported.data),
        "answers": [each.json for each in answers],
        "passwords": {name: (server.folder / f"{name}.password").read_text().strip() for name in ROLES},
    }


def sign_in(server, left, name):
    return dcmconf.connect(
        server.ldaps_url, bind_dn=name, password=left["passwords"][name], ca_cert=server.ca
    )


def without_marks(log):
    """The release also listed the writes that hide and reveal. Now an entry is listed as it was revealed."""
    shown = [each for each in log if not (each["action"] == "modify" and "Unfinished" in str(each))]
    return [{key: value for key, value in each.items() if "Unfinished" not in str(value)} for each in shown]


def assert_whole(server, left):
    assert content(cli("export").data) == left["entries"]
    accounts, log = (cli(*each).json for each in questions(server))
    assert breaks(left["answers"][0], accounts) == []
    assert breaks(without_marks(left["answers"][1]), log) == []
    assert breaks({**left["status"], "pid": 0}, {**server.do("status", "--json").json, "pid": 0}) == []
    for name in ROLES:
        with sign_in(server, left, name) as directory:
            assert directory.device("RIS").description == "as released"
    identity = {"ca_cert": server.ca, "client_cert": "viewer.pem", "client_key": "viewer.key"}
    with dcmconf.connect(server.ldaps_url, **identity) as directory:
        assert directory.device("Store").vendor_data == [b"\0\1\xff"]


def assert_roles_hold(server, left, mark):
    with sign_in(server, left, "boss") as admin, sign_in(server, left, "ris") as device:
        admin.provision(mark, host="new.example", port=104, title=mark, profiles=["printer"])
        admin.rename_device(mark, f"{mark} renamed")
        device.set_device("RIS", model=mark)
        device.add_ae("RIS", f"{mark}_RIS")
        device.release_title(device.reserve_title(template="SPARE{n}"))
        with pytest.raises(dcmconf.DeniedError):
            device.set_device("MR 3T", model=mark)
        with sign_in(server, left, "viewer") as reader:
            with pytest.raises(dcmconf.DeniedError):
                reader.reserve_title("DENIED")
            assert reader.resolve(mark).device == f"{mark} renamed"
            assert reader.device_of(f"{mark}_RIS").model == mark


def test_a_stopped_server_starts_with_all_that_it_held(release, server, left):
    release.cli("server", "stop", server.folder)
    assert server.do("status", "--json", code=5).json["running"] is False
    server.do("start")
    assert_whole(server, left)
    assert_roles_hold(server, left, "STARTED")
    server.do("stop")


def test_a_server_that_the_release_left_running_is_used_and_restarted(server, left):
    assert_whole(server, left)
    assert_roles_hold(server, left, "BEFORE")
    login = add_account(server.folder, "late", "reader")
    assert server.do("status", "--json").json["pid"] == left["status"]["pid"]
    entries = content(cli("export").data)
    server.do("stop")
    assert not programs.listens(server.port)
    server.do("start")
    assert content(cli("export").data) == entries
    assert login[0].lower() in ldap_tool("ldapwhoami", server.url, login).stdout.lower()
    assert_roles_hold(server, left, "AFTER")
    server.do("stop")


def test_a_backup_is_restored_with_entries_accounts_keys_and_log(release, server, left):
    release.batch(["server", "backup", server.folder, "backup.tar.gz"], ["server", "stop", server.folder])
    shutil.rmtree(server.folder)
    server.do("restore", "backup.tar.gz")
    server.do("start")
    assert_whole(server, left)
    assert_roles_hold(server, left, "RESTORED")
    server.do("stop")


def test_hosts_that_the_release_wrote_are_indexed_at_each_upgrade(release, server):
    for name in ("First", "Second"):
        release.cli("device", "add", name, "--host", f"{name}.example", "--port", "104", "--aet", name)
        release.cli("server", "stop", server.folder)
        server.do("start")
        assert "index dicomHostname eq" in (server.folder / "slapd.conf").read_text()
        with dcmconf.connect() as directory:
            plan = directory.dry_run().provision("Twin", host=f"{name}.example", port=104, title="TWIN")
        assert any(f"{name!r} and 'Twin' would listen" in note for note in plan.notes)
        server.do("stop")
        release.cli("server", "start", server.folder)
