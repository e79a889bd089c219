import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import dcmconf
from tests.support import programs
from tests.support.servers import Server
from tests.support.sites import HOSPITAL, VENDOR_SCHEMA, VENDOR_SITE, cli, write


def test_init_records_the_server_and_start_and_stop_can_be_repeated(stack):
    server = Server.make(stack, "--load", HOSPITAL)
    assert "Already running" in server.do("start").out
    assert cli("resolve", "WORKLIST").out == "ris.hospital.example:1050\n"
    status = server.do("status", "--json").json
    assert (status["devices"], status["pattern"], status["urls"][0]) == (12, "basic", server.url)
    assert (server.do("stop").out, server.do("stop").out) == ("Stopped.\n", "It was not running.\n")
    assert server.do("status", "--json", code=5).json["running"] is False and not programs.listens(
        server.port
    )


def test_the_folder_is_private_and_the_password_is_not_printed():
    programs.need_slapd()
    outcome = cli("server", "init", "ldap")
    password = Path("ldap/admin.password").read_text().strip()
    assert (
        len(password) >= 32
        and password not in outcome.out + outcome.err + Path("ldap/slapd.conf").read_text()
    )
    assert {
        Path("ldap", name).stat().st_mode & 0o077
        for name in ("", "admin.password", "tls/ca.key", "data/data.mdb")
    } == {0}
    assert Path("ldap/data/data.mdb").stat().st_size < 10 << 20
    assert "server folder already" in cli("server", "init", "ldap", code=4).err


def test_odd_paths_and_base_dns_stay_text_and_a_folder_can_move(stack):
    programs.need_slapd()
    first, base = Path('a "b" \\ $c ü'), 'o=St. Mary\'s\\, \\"Inc\\" $1 %20 (Ü),c=US'
    cli(
        "server", "init", first, "--port", port := programs.free_port(), "--base-dn", base, "--load", HOSPITAL
    )
    moved = first.rename("x" * 120)
    stack.callback(cli, "server", "stop", moved)
    cli("server", "start", moved)
    cli("server", "account", "add", moved, "viewer", "--role", "reader")
    with dcmconf.connect(
        f"ldap://127.0.0.1:{port}",
        bind_dn=f"cn=viewer,ou=Accounts,{base}",
        password_file=moved / "viewer.password",
    ) as directory:
        assert directory.root.endswith(base) and directory.resolve("PACS").endpoints


def test_a_port_in_use_is_named(stack):
    server = Server.make(stack, start=False)
    with socket.create_server(("127.0.0.1", server.port)):
        assert f"127.0.0.1:{server.port}: address already in use" in server.do("start", code=4).err


def test_a_stale_pid_file_does_not_get_another_process_killed(stack):
    server = Server.make(stack, start=False)
    write(server.folder / "slapd.pid", str(os.getpid()))
    assert server.do("stop").out == "It was not running.\n"


def test_run_stays_in_the_foreground_and_the_unit_runs_it(stack):
    server = Server.make(stack, start=False)
    with programs.running([*programs.DCMCONF, "server", "run", server.folder], server.port) as process:
        assert server.do("status", "--json").json["pid"] == process.pid
    assert f'"server" "run" "{server.folder}"' in server.do("systemd-unit").out


def test_load_takes_the_files_base_dn_and_the_sites_schemas(stack):
    server = Server.make(stack, "--load", VENDOR_SITE, "--schema", VENDOR_SCHEMA)
    assert server.do("status", "--json").json["base_dn"] == "o=Acme Clinic"
    assert (
        "acmeSetting: keep me" in cli("export").out
        and "0 errors" in cli("check", "--ignore", "non-dicom-connection").out
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--load", VENDOR_SITE], "cannot hold class acmeExtras"),
        (["--schema", HOSPITAL], "hospital.schema: line"),
        (["--pattern", "open"], "'tls-manual'"),
        (["--base-dn", "x"], "not a DN"),
        (["--pattern", "tls", "--no-tls"], "needs a certificate"),
    ],
)
def test_a_failed_init_names_its_cause_and_leaves_nothing(options, cause):
    programs.need_slapd()
    assert cause in cli("server", "init", "ldap", *options, code=1).err
    assert not Path("ldap").exists() and not Path("home/settings.toml").exists()


def test_listening_beyond_loopback_defaults_to_tls():
    programs.need_slapd()
    assert (
        "pattern:        tls\n"
        in cli("server", "init", "ldap", "--listen", "0.0.0.0", "--hostname", "ldap.example").out
    )


def test_the_integrators_fixture_runs_a_command_and_goes():
    programs.need_slapd()
    script = (
        'ldapsearch -LLL -x -H "$LDAP_URL" -b "$LDAP_BASE_DN" dicomAETitle=PACS dn; echo "$LDAP_URL"; exit 7'
    )
    command = [
        sys.executable,
        programs.REPOSITORY / "openldap-test/run",
        "--pattern",
        "anonymous",
        "--load",
        HOSPITAL,
        "--",
        "sh",
        "-c",
        script,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 7 and done.stdout.count("dn: dicomAETitle=PACS,") == 2
    assert not programs.listens(int(done.stdout.rpartition(":")[2]))


def test_reading_adds_nothing_to_the_servers_log(stack):
    server = Server.make(stack, "--load", HOSPITAL)
    cli("resolve", "PACS")
    before = (server.folder / "slapd.log").read_text()
    for command in ("resolve PACS", "impact PACS", "worksheet RIS", "startup RIS", "check"):
        cli(*command.split(), code=None)
    assert (server.folder / "slapd.log").read_text() == before
