"""A real OpenLDAP for tests, gone when the block ends."""

import contextlib
import os
import socket
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dcmconf import files
from dcmconf import settings as configuration
from dcmconf.directory.api import Directory
from dcmconf.errors import ConflictError
from dcmconf.formats.source import Source
from dcmconf.server import binaries, creation
from dcmconf.server.folder import Folder
from dcmconf.server.process import Slapd
from dcmconf.settings import Settings


@dataclass(frozen=True)
class DisposableServer:
    """`bind_dn` and `password` are the admin's. `folder` serves the `dcmconf server` commands."""

    url: str
    ldaps_url: str
    base_dn: str
    bind_dn: str
    password: str = field(repr=False)
    password_file: Path
    ca_cert: Path
    folder: Path

    @property
    def environment(self) -> dict[str, str]:
        """Variables that point the `dcmconf` command, or any other program, at this server."""
        return {
            "LDAP_URL": self.url,
            "LDAPS_URL": self.ldaps_url,
            "LDAP_BASE_DN": self.base_dn,
            "DCMCONF_URL": self.ldaps_url,
            "DCMCONF_BIND_DN": self.bind_dn,
            "DCMCONF_PASSWORD_FILE": str(self.password_file),
            "DCMCONF_CA_CERT": str(self.ca_cert),
            "DCMCONF_HOME": str(self.folder / "client"),
        }

    def connect(self) -> Directory:
        """As the admin, over TLS, keeping its history inside the server's folder."""
        return Directory(
            Settings(
                url=self.ldaps_url,
                bind_dn=self.bind_dn,
                password=self.password,
                ca_cert=self.ca_cert,
                home=self.folder / "client",
            )
        )


def free_ports(number: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(number)
        ]


@contextlib.contextmanager
def disposable_server(
    *,
    pattern: str = "basic",
    base_dn: str | None = None,
    load: str | Path | None = None,
    schemas: Sequence[str | Path] = (),
) -> Iterator[DisposableServer]:
    """Start OpenLDAP on free loopback ports, in memory where the system offers that."""
    openldap = binaries.find(configuration.load())
    with tempfile.TemporaryDirectory(
        prefix="dcmconf-", dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    ) as temporary:
        slapd = Slapd(folder := Folder(Path(temporary) / "server"), openldap)
        settings = creation.choose_settings(pattern=pattern, base_dn=base_dn)
        creation.create(
            slapd,
            settings,
            creation.Certificates(),
            list(map(Path, schemas)),
            Source.open(load) if load else None,
        )
        try:
            for last in (False, False, True):  # Another process may take a free port first.
                port, ldaps_port = free_ports(2)
                folder.save(
                    settings := folder.load().model_copy(update={"port": port, "ldaps_port": ldaps_port})
                )
                with contextlib.suppress(*[] if last else [ConflictError]):
                    slapd.start()
                    break
            plain, secure = settings.urls(settings.local_host)
            yield DisposableServer(
                plain.server,
                secure.server,
                settings.base_dn,
                str(settings.account("admin")),
                files.read_secret(folder.admin_password),
                folder.admin_password,
                folder.ca_certificate,
                folder.path,
            )
        finally:
            slapd.stop()
