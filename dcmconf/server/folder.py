"""A server folder: its settings, and where everything else in it is."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field

from dcmconf import files
from dcmconf.errors import DeniedError, InvalidInputError, NotFoundError
from dcmconf.model import values
from dcmconf.model.base import Model
from dcmconf.model.objects import Host, Port
from dcmconf.store.url import LdapUrl
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import DEFAULT_BASE, Layout, base_entry

FORMAT = 1
DEFAULT_PORT, DEFAULT_LDAPS_PORT = 1389, 1636
Pattern = Literal["tls", "tls-manual", "basic", "basic-manual", "anonymous", "anonymous-manual"]
PATTERNS: tuple[Pattern, ...] = get_args(Pattern)
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _base(text: str) -> str:
    dn = DN.parse(text)
    if not dn.depth or Layout.under(dn).root == dn:
        raise InvalidInputError(
            "The base DN is the entry above the DICOM configuration, such as dc=example,dc=org."
        )
    return str(base_entry(dn).dn)


def _file_name(text: str) -> str:
    if Path(text).name != text:
        raise InvalidInputError(f"{text!r} is not a plain file name.")
    return text


class ServerSettings(Model):
    """The content of server.json. slapd.conf is made from it at every start."""

    base_dn: Annotated[str, AfterValidator(_base)] = DEFAULT_BASE
    pattern: Pattern = "basic"
    listen: Annotated[list[Host], Field(min_length=1)] = Field(default_factory=lambda: ["127.0.0.1"])
    port: Port = DEFAULT_PORT
    ldaps_port: Port | None = None
    hostnames: list[Host] = Field(default_factory=list)
    schemas: list[Annotated[str, AfterValidator(_file_name)]] = Field(default_factory=list)
    audit_days: Annotated[int, Field(ge=1, le=24855)] = 2200
    max_gb: Annotated[float, Field(gt=0, le=4096)] = 16  # of each database; its file grows only as it fills
    replica_of: str | None = None
    replica_bind_dn: str | None = None

    @property
    def base(self) -> DN:
        return DN.parse(self.base_dn)

    @property
    def layout(self) -> Layout:
        return Layout.under(self.base)

    @property
    def manual(self) -> bool:
        return self.pattern.endswith("-manual")

    @property
    def needs_tls(self) -> bool:
        return self.pattern.startswith("tls")

    @property
    def max_bytes(self) -> int:
        return int(self.max_gb * (1 << 30))

    def account(self, name: str) -> DN:
        return self.layout.accounts.child("cn", name)

    def role(self, name: str) -> DN:
        return self.layout.roles.child("cn", name)

    @property
    def local_administrator(self) -> DN:
        """Has no password: it is whoever owns the folder and connects to its socket."""
        return self.base.child("cn", "Local Administrator")

    def urls(self, host: str) -> list[LdapUrl]:
        secure = [LdapUrl("ldaps", host, self.ldaps_port)] if self.ldaps_port else []
        return [LdapUrl("ldap", host, self.port), *secure]

    @property
    def local_host(self) -> str:
        """The address at which this machine reaches the server."""
        hosts = [_ANY_ADDRESS.get(host, host) for host in self.listen]
        return next(filter(values.is_loopback, hosts), hosts[0])


class Folder:
    def __init__(self, path: str | Path) -> None:
        self.path = path = Path(path).expanduser().resolve()
        if not str(path).isprintable():
            raise InvalidInputError("A server folder's path cannot contain control characters.")
        self.settings_file = path / "server.json"
        self.config = path / "slapd.conf"
        self.root_dse = path / "root-dse.ldif"
        self.log = path / "slapd.log"
        self.pid_file = path / "slapd.pid"
        self.data = path / "data"
        self.copied = self.data / "whole"  # exists once a replica's first copy is
        self.indexed = self.data / "hosts-indexed"  # exists while the index of host names is whole
        self.audit = path / "audit"
        self.logged_since = (
            self.audit / "since"
        )  # From this file's time on, every change is to be in the log.
        self.schemas = path / "schema"
        self.admin_password = path / "admin.password"
        self.replica_password = path / "replica.password"
        self.tls = path / "tls"
        self.certificate, self.key = self.tls / "server.pem", self.tls / "server.key"
        self.ca_certificate, self.ca_key = self.tls / "ca.pem", self.tls / "ca.key"
        self.client_ca = self.tls / "client-ca.pem"
        self.writer_ca = self.tls / "writer-ca.pem"
        self.remote_ca, self.remote_urls = self.tls / "remote-ca.pem", self.tls / "remote-urls"

    def load(self) -> ServerSettings:
        try:
            self.settings_file.stat()
        except PermissionError as error:
            raise files.file_error("read", self.settings_file, error) from None
        except OSError:
            raise NotFoundError(
                f"{self.path} is no server folder. Make one with 'dcmconf server init'."
            ) from None
        try:
            fields: dict[str, Any] = json.loads(files.read_bytes(self.settings_file))
            if fields.pop("format") > FORMAT:
                raise ValueError("it was written by a newer dcmconf; upgrade to read it")
            return ServerSettings(**fields)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InvalidInputError(f"Cannot read {self.settings_file}: {error}") from None

    def save(self, settings: ServerSettings) -> None:
        # Release 0.1 does not know max_gb, and can start a folder that does not set it.
        unset = {"max_gb"} - settings.model_fields_set
        files.write_bytes(
            self.settings_file,
            json.dumps({"format": FORMAT, **settings.model_dump(exclude=unset)}, indent=2).encode() + b"\n",
        )

    @property
    def socket(self) -> Path:
        inside = self.path / "ldapi"
        if len(os.fsencode(inside)) < 100:  # A socket's address has room for little more.
            return inside
        short = files.private_folder(Path(tempfile.gettempdir()) / f"dcmconf-{os.getuid()}")
        if (status := short.lstat()).st_uid != os.getuid() or status.st_mode & 0o077:
            raise DeniedError(f"{short} is not private to this user, so it cannot hold the server's socket.")
        return short / hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]

    @property
    def ldapi(self) -> LdapUrl:
        return LdapUrl("ldapi", str(self.socket), None)
