"""Makes a server folder: settings, certificates, the admin account, and the first entries."""

import contextlib
import re
import shutil
import socket
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dcmconf import files
from dcmconf.directory.planning.plan import Plan
from dcmconf.engine.lease import version_at
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.formats import ldif_reader, ldif_writer
from dcmconf.formats.source import Source
from dcmconf.model.values import is_loopback
from dcmconf.server import accounts, config, pki, roster
from dcmconf.server.folder import DEFAULT_LDAPS_PORT, Folder, ServerSettings
from dcmconf.server.process import Slapd
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import base_entry
from dcmconf.tree.tree import Tree, in_order


@dataclass(frozen=True)
class Certificates:
    """With no `certificate`, a private CA is made, unless `disabled`.

    `authority` issued the certificate; `client_authority` issues those that clients may sign in with.
    """

    certificate: Path | None = None
    key: Path | None = None
    authority: Path | None = None
    client_authority: Path | None = None
    disabled: bool = False


def choose_settings(**given: Any) -> ServerSettings:
    """The settings for a new server; what is None or empty gets its default."""
    fields = {name: value for name, value in given.items() if value not in (None, [])}
    settings = ServerSettings(**fields)
    exposed = not all(map(is_loopback, settings.listen))
    fields.setdefault("pattern", "tls" if exposed else "basic")
    if fields["pattern"].startswith("tls") and "port" not in fields:
        fields.setdefault("ldaps_port", DEFAULT_LDAPS_PORT)
    named = [host for host in settings.listen if host not in ("0.0.0.0", "::")]
    own_name = (
        [name]
        if exposed and re.fullmatch(r"[A-Za-z][\w.-]*\w", name := socket.gethostname(), re.ASCII)
        else []
    )
    fields["hostnames"] = list(
        dict.fromkeys([*(settings.hostnames or own_name), *named, "localhost", "127.0.0.1", "::1"])
    )
    if settings.port == fields.get("ldaps_port"):
        raise InvalidInputError("The LDAP port and the LDAPS port must differ.")
    return ServerSettings(**fields)


@contextlib.contextmanager
def fresh(folder: Folder) -> Iterator[None]:
    """Create the folder, and leave nothing of it if what follows fails."""
    existed = folder.path.exists()
    if existed and (not folder.path.is_dir() or any(folder.path.iterdir())):
        what = "is a server folder already" if folder.settings_file.exists() else "is not an empty folder"
        raise ConflictError(f"{folder.path} {what}.")
    files.private_folder(folder.path).chmod(0o700)
    try:
        yield
    except BaseException:
        shutil.rmtree(folder.path, ignore_errors=True)
        if existed:
            folder.path.mkdir(exist_ok=True)
        raise


def _schema_text(path: Path) -> str:
    """A schema in slapd.conf style, whichever style the file has."""
    source = Source.open(path)
    if path.suffix.lower() != ".ldif":
        return source.text()
    keywords = {
        "olcObjectIdentifier": "objectidentifier",
        "olcAttributeTypes": "attributetype",
        "olcObjectClasses": "objectclass",
    }
    return "".join(
        f"{keyword} {' '.join(re.sub(r'^{[0-9]+}', '', value).split())}\n"
        for record in ldif_reader.read(source)
        for attribute, keyword in keywords.items()
        for value in record.entry.texts(attribute)
    )


def prepare(
    slapd: Slapd, settings: ServerSettings, certificates: Certificates, schemas: Sequence[Path]
) -> None:
    """Everything but the entries."""
    folder = slapd.folder
    names: list[str] = []
    for path in schemas:
        if f"{path.stem}.schema" not in config.STOCK_SCHEMAS:
            names.append(f"{len(names) + 1}-{re.sub(r'[^A-Za-z0-9._-]', '_', path.stem)}.schema")
            files.write_bytes(files.private_folder(folder.schemas) / names[-1], _schema_text(path).encode())
    if certificates.certificate:
        pki.adopt(folder, certificates.certificate, certificates.key)
        if certificates.authority:
            pki.adopt_authority(certificates.authority, folder.ca_certificate)
    elif certificates.key:
        raise InvalidInputError("A key needs its certificate: give --tls-cert too.")
    elif not certificates.disabled:
        pki.create_authority(folder)
        pki.issue_own(folder, settings.hostnames)
    if certificates.client_authority:
        pki.adopt_authority(certificates.client_authority, folder.client_ca)
    folder.save(settings.model_copy(update={"schemas": names}))
    slapd.configure()


def base_of(source: Source) -> str | None:
    """The base DN that an LDIF file was written for."""
    found = re.search(
        r"^dn: *(?:.*, *)?cn=DICOM Configuration, *(.+?)\s*$",
        re.sub(r"\r?\n ", "", source.beginning()),
        re.IGNORECASE | re.MULTILINE,
    )
    return found[1] if found else None


def client_settings(folder: Folder) -> dict[str, Any]:
    """How an admin on this machine reaches the server."""
    settings = folder.load()
    if settings.manual and not settings.replica_of:
        return {"url": folder.ldapi.server}
    secure = folder.certificate.exists() and (settings.needs_tls or not is_loopback(settings.local_host))
    # A certificate that the site brought is for the server's name, and not for its loopback address.
    host = settings.hostnames[0] if secure and not folder.ca_key.exists() else settings.local_host
    url = settings.urls(host)[-1 if secure else 0]
    return {
        "url": url.server,
        "bind_dn": None if settings.replica_of else str(settings.account("admin")),
        "password_file": None if settings.replica_of else folder.admin_password,
        "starttls": secure and url.scheme == "ldap",
        "ca_cert": folder.ca_certificate if folder.ca_certificate.exists() else None,
    }


def _load(slapd: Slapd, entries: list[Entry]) -> None:
    """Fill an empty database offline."""
    shutil.rmtree(slapd.folder.data)
    slapd.folder.logged_since.unlink(missing_ok=True)
    path = slapd.folder.path / "load.ldif"
    with files.replacing(path) as stream:
        ldif_writer.write_entries(stream, entries, versioned=False)
    slapd.fill(1, path)


def create(
    slapd: Slapd,
    settings: ServerSettings,
    certificates: Certificates,
    schemas: Sequence[Path] = (),
    load: Source | None = None,
    standard_only: bool = False,
) -> Plan | None:
    """Make a writer. Returns the plan by which `load` was loaded."""
    with fresh(slapd.folder):
        prepare(slapd, settings, certificates, schemas)
        password = roster.new_password()
        files.write_bytes(slapd.folder.admin_password, f"{password}\n".encode())
        # Without a version of its own, slapd would make one up that no logged change has.
        top = base_entry(settings.base).updated({"contextCSN": [version_at(datetime.now(UTC)).encode()]})
        frame = [top, *accounts.initial_entries(settings, password)]
        registries = config.registries(slapd.folder, slapd.folder.load())
        containers = [
            *settings.layout.containers(),
            *(each.root(settings.layout.root) for each in registries),
        ]
        _load(slapd, [*frame, *containers])
        if load is None:
            return None
        from dcmconf.directory.api import Directory

        # Planning against the empty server checks the file as any import is checked, by the real schema.
        with slapd.reachable() as local, Directory(local) as directory:
            plan = directory.dry_run().import_file(load, standard_only=standard_only)
        inside = (entry for entry in plan.work.after if entry.dn.within(settings.layout.root))
        _load(slapd, [*frame, *in_order(Tree([*containers, *inside]))])
        return plan
