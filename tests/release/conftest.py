import contextlib
import functools
import tempfile
from pathlib import Path

import pytest

from tests.support import programs
from tests.support.release import build
from tests.support.servers import Authority, Server
from tests.support.sites import write

UNUSUAL = """
version: 1
devices:
  - name: "Röntgen, Saal #2 + <Süd>"
    description: "two\\nlines"
    types: [DX, CR]
    manufacturer: Łódź Imaging
    model: "007"
    serial_number: X-2
    station_name: SAAL2
    issuer_of_patient_id: HOSP
    software_versions: ["1.10", "2"]
    institutions: [Example Hospital]
    institution_addresses: [1 Main Street]
    departments: [Radiology]
    department_types: ["309964003"]
    related_devices: ["dicomDeviceName=RIS,cn=Devices,cn=DICOM Configuration,dc=dcmconf"]
    vendor_data: [AAH/]
    connections:
      - {name: dicom, host: "2001:db8::2", port: 104, installed: true}
      - {name: web, host: x2.hospital.example, port: 443, tls: true, web_path: /rs}
    aes:
      - title: X RAY/2
        description: All that an AE can say
        installed: true
        connections: [dicom]
        clusters: [Trauma]
        preferred_called: [PACS, PET_VAN]
        preferred_calling: [PACS]
        character_sets: [ISO_IR 192]
        vendor_data: [/wA=]
        capabilities:
          - {name: Echo, sop_class: Verification, role: SCP}
"""


@pytest.fixture(scope="session")
def release():
    return build()


@pytest.fixture
def filling(release):
    """The commands that add the example hospital, and a device with the fields that it leaves out."""
    return [["import", release.hospital], ["import", write("unusual.yaml", UNUSUAL).resolve()]]


@pytest.fixture
def certifying():
    """The commands that give the archive a certificate, and have a scanner trust it."""
    certificate, _ = Authority().issue("pacs")
    return [
        ["cert", "add", "Main Archive", certificate],
        ["cert", "add", "CT Radiology", "--of", "Main Archive"],
    ]


@pytest.fixture
def serve(stack, release):
    """Has a version make and start a server with the example hospital, and record it in the settings."""
    programs.need_slapd()

    def start(version, *options, env=None):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))) / "ldap"
        server = Server(folder, programs.free_port(), programs.free_port())
        # The version that started it can stop it, whatever has become of the checkout.
        stack.callback(lambda: programs.listens(server.port) and version.cli("server", "stop", folder))
        ports = ["--port", server.port, "--ldaps-port", server.ldaps_port]
        version.batch(
            ["server", "init", folder, *ports, "--load", release.hospital, *options],
            ["server", "start", folder],
            env=env,
        )
        return server

    return start


@pytest.fixture(scope="session")
def interface(tmp_path_factory):
    """What describe.py finds in a version, gathered once."""

    @functools.cache
    def gather(version):
        folder = tmp_path_factory.mktemp("interface")
        with contextlib.chdir(folder):
            source = Path(__file__).with_name("describe.py").read_text()
            return version.python(source, env={"DCMCONF_HOME": str(folder)}).json

    return gather
