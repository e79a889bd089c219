import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import dcmconf
from dcmconf.cli import app
from tests.support import programs
from tests.support.sites import HOSPITAL, cli, write


def commands(group=None, path=()):
    group = group or typer.main.get_command(app)
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield from (
            commands(command, (*path, name)) if hasattr(command, "commands") else [((*path, name), command)]
        )


def test_init_and_device_add_need_no_server():
    cli("init")
    cli("device", "add", "CT", "--host", "ct.example", "--port", 104, "--aet", "CT_01")
    assert cli("resolve", "CT_01").out == "ct.example:104\n" and "already" in cli("init").out


def test_with_nothing_set_the_error_names_init():
    assert "dcmconf init" in cli("device", "list", "--domain", "example.test", "--timeout", "0.2", code=5).err


def test_options_go_before_between_or_after_and_beat_the_environment(file_site, file_hospital):
    for arguments in (
        ["--url", file_site.url, "aet", "list"],
        ["aet", "--url", file_site.url, "list"],
        ["aet", "list", "--url", file_site.url],
    ):
        assert "PACS" in cli(*arguments, env={"DCMCONF_URL": "other.ldif"}).out


def test_stored_credentials_are_not_offered_to_another_directory():
    Path("home").mkdir()
    write("home/settings.toml", '\ufeffurl = "ldap://a"\nbind_dn = "cn=me"\npassword_file = "secret"\n')
    assert dcmconf.settings.load().password_file == Path("home/secret").resolve()
    assert dcmconf.settings.load("ldap://b").bind_dn is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("url = ", "line 1"),
        ("colour = 1", "no setting 'colour'"),
        ("timeout = -1", "seconds"),
        ("version = 2", "newer"),
        ('password = "x"', "password_file"),
    ],
)
def test_bad_settings_name_the_file_and_the_cause(text, cause):
    Path("home").mkdir()
    write("home/settings.toml", text + "\n")
    assert re.search(f"settings.toml.*{cause}", cli("device", "list", code=1).err)


def test_the_json_has_the_promised_keys(site):
    site.cli("import", HOSPITAL)
    device = site.cli("device", "show", "CT Radiology", "--json").json
    assert device.keys() >= {"name", "installed", "description", "serial_number"}
    assert device["connections"][0].keys() >= {"name", "host", "port", "tls_cipher_suites"}
    assert device["aes"][0].keys() >= {"title", "acceptor", "initiator", "connections", "preferred_called"}
    assert device["aes"][0]["capabilities"][0].keys() >= {"sop_class", "role", "transfer_syntaxes"}
    startup = site.cli("startup", "--aet", "CT_01", "--json").json
    assert (startup["device"], startup["source"], startup["peers"][1]) == (
        device,
        "directory",
        site.cli("resolve", "WORKLIST", "--json").json,
    )
    assert startup["peers"][1]["endpoints"] == [{"host": "ris.hospital.example", "port": 1050, "tls": False}]


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        ("device add X --host h --aet SEVENTEEN_LETTERS", 1, "17 characters"),
        ("device add X --host h:104 --aet X", 1, "port separately"),
        ("device add X --host h --aet X --port x", 1, "1 to 65535"),
        ("device add X --host h", 2, "--aet"),
        ("device set RIS", 1, "what to change"),
        ("device set RIS --unset colour", 1, "no field 'colour'"),
        ("device set RIS --related-device x", 1, "not a DN"),
        ("device show nobody", 3, "no device"),
        ("device show ''", 3, "no device"),
        ("aet reserve PACS", 4, "'Main Archive'"),
        ("device remove 'MR 3T'", 2, "--yes"),
        ("import absent.csv", 1, "absent.csv"),
        ("export --format storescp", 1, "--aet"),
        ("export -o no/such/folder.ldif", 1, "Cannot write"),
        ("undo 99", 3, "no change 99"),
        ("devise", 2, "'device'"),
        ("ae set PACS --connection nope", 1, "'nope'"),
        ("connection set RIS dicom --unset host", 1, "host"),
        ("device list --url http://x", 1, "ldap://"),
    ],
)
def test_errors_are_short_and_have_their_exit_code(file_site, file_hospital, command, code, cause):
    before = file_site.export()
    outcome = file_site.cli(*shlex.split(command), code=code)
    assert cause in outcome.err and not outcome.out and (code == 2 or outcome.err.count("\n") == 1)
    assert file_site.export() == before


def test_every_write_can_be_shown_or_saved_and_then_applied(site):
    site.cli("import", HOSPITAL)
    for command in (
        "device add N --host n --aet-template 'N{n}' --tls --port 1",
        "device set N --model m --not-installed",
        "device clone N M --host m --aet M",
        "device rename M O",
        "ae add N --aet N9 --profile ct",
        "ae set N9 --add-peer PACS --cluster c",
        "ae rename N9 N8",
        "connection add N b --host b --aet N8",
        "connection set N b --name c --port 2",
        "connection remove N c",
        "capability add N8 RTDoseStorage --role SCU",
        "capability remove N8 RTDoseStorage",
        "ae remove N8",
        "device remove O",
        "aet reserve R",
        "aet release R",
        "undo",
    ):
        before = site.export()
        assert "none applied" in site.cli(*shlex.split(command), "--dry-run").out
        assert (
            "changetype" in site.cli(*shlex.split(command), "--to-ldif", "-").out and site.export() == before
        )
        assert site.cli(*shlex.split(command), "--yes", "--json").json["applied"] and site.export() != before


@pytest.mark.parametrize(("answer", "remaining"), [("n", 12), ("y", 11)])
def test_a_deletion_asks_at_a_terminal(file_site, file_hospital, answer, remaining):
    ours, theirs = pty.openpty()
    os.write(ours, f"{answer}\n".encode())
    done = subprocess.run(
        [*programs.DCMCONF, "device", "remove", "MR 3T", "--url", file_site.url],
        stdin=theirs,
        capture_output=True,
        text=True,
    )
    assert "- device 'MR 3T'" in done.stderr and len(file_hospital.devices()) == remaining


def test_control_characters_do_not_reach_the_terminal(file_site, file_hospital):
    file_hospital.set_device("RIS", description="a\x1b[2Jb")
    assert "a\\x1b[2Jb" in file_site.cli("device", "show", "RIS").out


@pytest.mark.parametrize(
    ("path", "command"),
    list(commands()),
    ids=lambda value: " ".join(value) if isinstance(value, tuple) else "",
)
def test_each_commands_help_has_an_example_that_parses(path, command):
    examples = re.findall(rf"^ +dcmconf {' '.join(path)}\b([^|>\n]*)", cli(*path, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        command.make_context(path[-1], shlex.split(example))


def imported_by(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dcmconf", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return set(re.findall(r"\| +(\w+)", done.stderr))


def test_a_command_imports_only_what_it_uses(ldap_site, monkeypatch):
    assert not imported_by("--help") & {"ldap3", "pydantic", "rich"}
    ldap_site.cli("import", HOSPITAL)
    for name, value in ldap_site.env.items():
        monkeypatch.setenv(name, value)
    assert imported_by("resolve", "PACS") & {
        "ldap3",
        "pydicom",
        "dns",
        "yaml",
        "cryptography",
        "filelock",
        "rich",
    } == {"ldap3"}


def test_the_public_names_all_exist_and_the_statement_names_what_the_code_has():
    assert all(getattr(dcmconf, name) for name in dcmconf.__all__) and sorted(
        " ".join(dcmconf._HOMES.values()).split()
    ) == sorted(dcmconf.__all__)
    statement = cli("conformance").out
    assert all(
        text in statement
        for text in (
            "anonymous-manual",
            "dicom-iscl",
            "(dicomDeviceSerialNumber=SERIAL)",
            "dicomTLSCipherSuite",
            "DNSSEC",
        )
    )
