"""Generated sites, and servers that hold them."""

import contextlib
import itertools
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import dcmconf
from dcmconf.model import uids
from dcmconf.server.disposable import free_ports

ROOT = "cn=DICOM Configuration,dc=dcmconf"
DEVICES = f"cn=Devices,{ROOT}"
ADMIN = "cn=admin,ou=Accounts,dc=dcmconf"
DCMCONF = str(Path(sys.executable).with_name("dcmconf"))
PEERS = 20


def _entry(dn, object_class, **attributes):
    pairs = [
        (name, value)
        for name, given in attributes.items()
        for value in (given if isinstance(given, list) else [given])
    ]
    return f"dn: {dn}\nobjectClass: {object_class}\n" + "".join(
        f"dicom{name}: {value}\n" for name, value in pairs
    )


def device(name, number, aes, uses, syntaxes, peers):
    dn = f"dicomDeviceName={name},{DEVICES}"
    for title in aes:
        yield _entry(
            f"dicomAETitle={title},cn=Unique AE Titles Registry,{ROOT}", "dicomUniqueAETitle", AETitle=title
        )
    yield _entry(
        dn,
        "dicomDevice",
        DeviceName=name,
        Installed="TRUE",
        DeviceSerialNumber=f"SN-{number}",
        PrimaryDeviceType="CT",
        Manufacturer=f"Vendor {number % 7}",
        InstitutionDepartmentName=f"Department {number % 40}",
    )
    yield (
        _entry(f"cn=dicom,{dn}", "dicomNetworkConnection", Hostname=f"host{number}.example", Port=104)
        + "cn: dicom\n"
    )
    for title in aes:
        ae = f"dicomAETitle={title},{dn}"
        yield _entry(
            ae,
            "dicomNetworkAE",
            AETitle=title,
            NetworkConnectionReference=f"cn=dicom,{dn}",
            AssociationAcceptor="TRUE",
            AssociationInitiator="TRUE",
            PreferredCalledAETitle=peers,
            ApplicationCluster=f"Cluster {number // 25}",
        )
        for uid, role in uses:
            yield _entry(
                f"dicomSOPClass={uid}+dicomTransferRole={role},{ae}",
                "dicomTransferCapability",
                SOPClass=uid,
                TransferRole=role,
                TransferSyntax=syntaxes,
            )


def generate(path, size):
    """`size` devices of 14 entries each, the first with 20 peers, and an archive of 1,250 entries."""
    classes, syntaxes = uids.registered(uids.SOP_CLASS), uids.registered(uids.TRANSFER_SYNTAX)
    parts = [
        device(
            "Archive",
            0,
            [f"PACS{n}" for n in range(8)],
            list(itertools.product(classes, ("SCP", "SCU")))[:155],
            syntaxes[:6],
            [],
        )
    ]
    for number in range(1, size + 1):
        peers = [f"CT_{n:05}" for n in range(2, 2 + PEERS)] if number == 1 else [f"PACS{number % 8}"]
        uses = [(uid, "SCU") for uid in classes[number % 50 :][:10]]
        parts.append(device(f"Scanner {number}", number, [f"CT_{number:05}"], uses, syntaxes[:3], peers))
    with path.open("w") as file:
        file.writelines(f"{text}\n" for text in itertools.chain(*parts))
    return path


@dataclass
class Cost:
    seconds: float
    megabytes: float


# A child's peak memory starts at its parent's, so a small process in between starts and measures it.
_MEASURE = """import os, sys, time
quiet = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.perf_counter() - started, usage.ru_maxrss / 1024)
sys.exit(bool(status))"""


def timed(*command, env=None):
    """The wall time and peak memory of a whole process, which must succeed."""
    done = subprocess.run(
        [sys.executable, "-Sc", _MEASURE, *map(str, command)], env=env, stdout=subprocess.PIPE, check=True
    )
    return Cost(*map(float, done.stdout.split()))


class Server(contextlib.AbstractContextManager):
    """As `dcmconf server` makes it, with its audit log, on the disk and syncing every write."""

    def __init__(self, folder, load=None, home=None):
        self.folder, self.home = folder / "ldap", home or folder / "home"
        self.url = f"ldap://127.0.0.1:{(port := free_ports(1)[0])}"
        self.password_file = self.folder / "admin.password"
        self.env = {**os.environ, "DCMCONF_HOME": str(self.home)}
        self.creation = self.run(
            "server", "init", self.folder, "--port", port, *(["--load", load] if load else [])
        )
        self.run("server", "start", self.folder)

    def run(self, *arguments):
        return timed(DCMCONF, *arguments, env=self.env)

    def connect(self):
        return dcmconf.connect(home=self.home)

    def __exit__(self, *_):
        self.run("server", "stop", self.folder)
