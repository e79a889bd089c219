"""The same commands under both versions, each on a directory of its own."""

import hashlib
import re
import shlex
import socket
import ssl
from pathlib import Path

import pydicom
import pynetdicom
import pytest
from pynetdicom.sop_class import Verification

from tests.release.comparing import breaks, shape, side_by_side
from tests.support import bind, programs
from tests.support.release import CHECKOUT

ON_A_FILE = """
init
import {examples}/hospital.yaml
import unusual.yaml
cert add 'Main Archive' pacs.pem
cert add 'CT Radiology' --of 'Main Archive'
device list
device show 'Main Archive'
device show 'Röntgen, Saal #2 + <Süd>'
ae list
ae show PACS
ae show US_01
capability list PACS
aet reserve HELD
aet list
cert list
resolve PACS
startup --aet CT_01
startup --aet 'X RAY/2'
cache show
cache purge
check
check --list-rules
match CT_01 PACS
match CT_01 US_01
impact PACS
device add N --host n --port 1 --aet-template 'N{{n}}' --dry-run
device add N --host n --port 1 --aet-template 'N{{n}}'
device set N --model m
device clone N M --host m --aet M
device rename M O
ae add N --aet N9
ae set N9 --add-peer PACS
ae rename N9 N8
connection add N b --host b --aet N8
connection set N b --port 2
connection remove N b --yes
capability add N8 RTDoseStorage --role SCU
capability remove N8 RTDoseStorage
ae remove N8 --yes
device remove O --yes
aet release HELD
undo
check --fix
history
history N
diff {examples}/hospital.yaml
register {examples}/modality-template.yaml image.dcm --host ct9.example
cert remove 'CT Radiology' {fingerprint}
device add Up --host 127.0.0.1 --port {peer} --aet ECHO
device add Down --host 127.0.0.1 --port {closed} --aet DOWN
probe ECHO DOWN
learn ECHO
"""
ON_A_SERVER = """
server status {folder}
server account list {folder}
device set RIS --description changed
device rename RIS Scheduler
aet reserve HELD
device remove Mammography --yes
undo
history
history --server
history Scheduler
"""
WITH_DNS_AND_AUDIT = """
init
import {examples}/hospital.yaml
import unusual.yaml
dns publish --tsig-key key
device remove Mammography --yes
discover
discover --compare
discover --add --dry-run
dns publish --tsig-key key
audit flush
"""


def home(version):
    return {"DCMCONF_HOME": str(Path("checkout" if version == CHECKOUT else "release").resolve())}


def answers(version, script, env=None, **places):
    lines = script.strip().splitlines()
    quoted = {name: shlex.quote(str(value)) for name, value in places.items()}
    commands = [f"{line.format(**quoted)} --json" for line in lines]
    outcomes = version.batch(*commands, code=None, env={**home(version), **(env or {})})
    found = {}
    for number, (line, outcome) in enumerate(zip(lines, outcomes, strict=True), 1):
        assert outcome.data, (line, outcome.err)
        found[f"{number}: {line}"] = {"exit code": outcome.code, **shape(outcome.json)}
    return found


@pytest.fixture
def peer(stack):
    entity = pynetdicom.AE("ECHO")
    entity.add_supported_context(Verification)
    entity.start_server(("127.0.0.1", port := programs.free_port()), block=False)
    stack.callback(entity.shutdown)
    return port


@pytest.fixture
def image():
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.CTImageStorage, "2.25.1"
    dataset.ManufacturerModelName, dataset.DeviceSerialNumber = "Scanner", "SN-9"
    dataset.save_as("image.dcm", implicit_vr=True, enforce_file_format=True)


@pytest.mark.usefixtures("filling", "certifying", "image")
def test_reads_and_writes_keep_their_json(release, peer):
    places = {
        "examples": release.hospital.parent,
        "fingerprint": hashlib.sha256(ssl.PEM_cert_to_DER_cert(Path("pacs.pem").read_text())).hexdigest(),
        "peer": peer,
        "closed": programs.free_port(),
    }
    assert breaks(*side_by_side(lambda version: answers(version, ON_A_FILE, **places))) == []


def test_what_a_server_tells_keeps_its_json(serve):
    def ask(version):
        folder = serve(version, env=home(version)).folder
        version.cli(
            "server",
            "account",
            "add",
            folder,
            "ris",
            "--role",
            "device",
            "--device",
            "RIS",
            env=home(version),
        )
        return answers(version, ON_A_SERVER, folder=folder)

    assert breaks(*side_by_side(ask)) == []


@pytest.mark.usefixtures("filling")
def test_dns_and_audit_keep_their_json(release):
    key = bind.tsig_key("key")

    def ask(version):
        with bind.authoritative(key=key) as nameserver, socket.socket(type=socket.SOCK_DGRAM) as collector:
            collector.bind(("127.0.0.1", 0))
            env = {
                "DCMCONF_DOMAIN": bind.DOMAIN,
                "DCMCONF_NAMESERVER": nameserver,
                "DCMCONF_AUDIT_URL": f"udp://127.0.0.1:{collector.getsockname()[1]}",
            }
            return answers(version, WITH_DNS_AND_AUDIT, env, examples=release.hospital.parent)

    assert breaks(*side_by_side(ask)) == []


def test_every_command_of_the_release_that_prints_json_is_run(release, interface):
    scripts = ON_A_FILE + ON_A_SERVER + WITH_DNS_AND_AUDIT
    for command, flags in interface(release)["commands"].items():
        assert "--json" not in flags or re.search(rf"(?m)^{command.removeprefix('dcmconf ')}\b", scripts), (
            command
        )
