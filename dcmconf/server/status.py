"""What a server is and how it is doing, and how to have systemd run it."""

import contextlib
import getpass
import sys
from dataclasses import dataclass, field, replace

from dcmconf.engine import recovery
from dcmconf.engine.recovery import PendingWrite
from dcmconf.errors import DcmconfError
from dcmconf.server import health, pki, replication
from dcmconf.server.comparison import BehindError
from dcmconf.server.process import Slapd
from dcmconf.settings import Settings
from dcmconf.store.base import Scope
from dcmconf.store.ldap import LdapStore


@dataclass(frozen=True)
class Status:
    """`lag` is the time between the writer's latest change and the replica's, in seconds; 0 is in step.

    `problems` are what needs a person, and `problem` all of them in one text.
    """

    folder: str
    running: bool
    pid: int | None
    urls: list[str]
    ldapi_url: str
    base_dn: str
    pattern: str
    role: str
    writer: str | None
    certificate_expires: str | None
    openldap: str
    devices: int | None = None
    lag: float | None = None
    problem: str | None = None
    problems: list[str] = field(default_factory=list)
    pending: list[PendingWrite] = field(default_factory=list)


def status(slapd: Slapd) -> Status:
    folder, settings, pid = slapd.folder, slapd.folder.load(), slapd.pid()
    expires = pki.expiry(folder.certificate)
    result = Status(
        str(folder.path),
        pid is not None,
        pid,
        [url.server for host in settings.listen for url in settings.urls(host)],
        folder.ldapi.server,
        settings.base_dn,
        settings.pattern,
        "replica" if settings.replica_of else "writer",
        settings.replica_of,
        expires.date().isoformat() if expires else None,
        slapd.openldap.version(),
    )
    problems = list(health.of_folder(folder, settings))
    try:
        if pid:
            with contextlib.closing(LdapStore(Settings(url=folder.ldapi.server, timeout=60))) as store:
                devices = store.search(store.layout.devices, Scope.CHILDREN, attributes=["1.1"])
                result = replace(result, devices=len(devices), pending=recovery.pending(store))
                problems += health.of_served_certificate(folder, settings)
                if settings.replica_of:
                    replication.compare(store, folder, settings)
                    result = replace(result, lag=0.0)
                else:
                    problems += health.of_writer(store, folder, settings)
    except DcmconfError as error:
        problems.append(error.message)
        result = replace(result, lag=error.seconds if isinstance(error, BehindError) else None)
    return replace(result, problem=" ".join(problems) or None, problems=problems)


def _word(text: object) -> str:
    """One word of a unit file, in which % begins a specifier."""
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def systemd_unit(slapd: Slapd) -> str:
    settings, path = slapd.folder.load(), slapd.folder.path
    command = " ".join(
        _word(part).replace("$", "$$") for part in (sys.executable, "-m", "dcmconf", "server", "run", path)
    )
    privileged = min(settings.port, settings.ldaps_port or settings.port) < 1024
    lines = [
        "[Unit]",
        "Description=DICOM configuration directory (dcmconf)",
        "Wants=network-online.target",
        "After=network-online.target",
        "\n[Service]",
        f"User={getpass.getuser()}",
        f"Environment={_word(f'DCMCONF_SLAPD={slapd.openldap.slapd}')}",
        f"ExecStart={command}",
        "Restart=on-failure",
        "LimitNOFILE=16384",
        "NoNewPrivileges=yes",
        "ProtectSystem=strict",
        f"ReadWritePaths={' '.join(map(_word, dict.fromkeys([path, slapd.folder.socket.parent])))}",
        *(["AmbientCapabilities=CAP_NET_BIND_SERVICE"] if privileged else []),
        "\n[Install]",
        "WantedBy=multi-user.target",
    ]
    return "\n".join(lines) + "\n"
