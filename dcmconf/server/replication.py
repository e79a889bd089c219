"""Replicas, by syncrepl. One server takes writes, which keeps titles unique (H.1.4.3.4)."""

import contextlib
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dcmconf import files
from dcmconf.errors import ConflictError, DeniedError, InvalidInputError
from dcmconf.server import clock_guard, comparison, creation, first_copy, pki, remote
from dcmconf.server.access import AUDIT_BASE
from dcmconf.server.folder import Folder, ServerSettings
from dcmconf.server.health import latest_version
from dcmconf.server.process import Slapd
from dcmconf.settings import Settings
from dcmconf.store import locate, roots, search
from dcmconf.store.base import Scope
from dcmconf.store.ldap import LdapStore
from dcmconf.store.url import LdapUrl
from dcmconf.tree.filters import Present


def _over_tls(url: str, client: Settings) -> Settings:
    if (parsed := LdapUrl.parse(url)).scheme == "ldapi":
        raise InvalidInputError("A replica reaches its writer by ldaps://, or by ldap:// with StartTLS.")
    return replace(client, url=parsed.server, starttls=True, client_cert=None)


def _as_replica(folder: Folder, settings: ServerSettings, url: str) -> Settings:
    trust = folder.writer_ca if folder.writer_ca.exists() else None
    return _over_tls(
        url, Settings(bind_dn=settings.replica_bind_dn, password_file=folder.replica_password, ca_cert=trust)
    )


def _require_writer(writer: LdapStore) -> None:
    contexts = writer.ask(lambda session: search.root_dse(session, "namingContexts")).texts("namingContexts")
    if AUDIT_BASE not in contexts:
        raise ConflictError(f"{writer.url} is not a writer. If it is to be one, promote it first.")
    if not writer.search(writer.layout.accounts, Scope.CHILDREN, Present("userPassword"), ["1.1"]):
        raise DeniedError(
            "A replica signs in with an account of the role 'replica', which may copy the accounts too. "
            "At the writer, run: dcmconf server account add DIR NAME --role replica"
        )


def create(
    slapd: Slapd,
    url: str,
    client: Settings,
    certificates: creation.Certificates,
    schemas: Sequence[Path],
    **given: Any,
) -> None:
    """Make a replica. Its base DN, and unless given its pattern, are the writer's."""
    folder, client = slapd.folder, _over_tls(url, client)
    if not client.bind_dn:
        raise InvalidInputError(
            "Name the writer's account of the role 'replica' with --bind-dn and --password-file."
        )
    with contextlib.closing(LdapStore(client)) as writer:
        _require_writer(writer)
        remote.warn_of_localhost(LdapUrl.parse(url))
        theirs = writer.subschema()
        given["pattern"] = given.get("pattern") or writer.ask(roots.security_pattern)
        given.update(
            base_dn=str(writer.layout.root.parent),
            replica_of=client.url,
            replica_bind_dn=client.bind_dn
            if "=" in client.bind_dn
            else str(writer.layout.accounts.child("cn", client.bind_dn)),
        )
    with creation.fresh(folder):
        files.write_bytes(folder.replica_password, f"{client.secret()}\n".encode())
        if client.ca_cert:
            pki.adopt_authority(client.ca_cert, folder.writer_ca)
        creation.prepare(slapd, creation.choose_settings(**given), certificates, schemas)
        if client.ca_cert and not certificates.client_authority:
            pki.trust_private_authorities(folder.writer_ca, folder.client_ca)
        with (
            slapd.reachable() as local,
            contextlib.closing(locate.sign_in(locate.configured(local.url)[0], local)) as session,
        ):
            ours = search.subschema(session)
        lacking = (
            sorted(name for name in theirs.classes.keys() - ours.classes.keys() if not name.startswith("olc"))
            if theirs and ours
            else []
        )
        if lacking:
            raise InvalidInputError(
                f"The writer has more schemas (class {lacking[0]}, for one). "
                "Give the same --schema files here."
            )


def compare(local: LdapStore, folder: Folder, settings: ServerSettings) -> None:
    with contextlib.closing(LdapStore(_as_replica(folder, settings, settings.replica_of or ""))) as writer:
        _require_writer(writer)
        comparison.require_equal(local, writer, settings)


def _replica_settings(slapd: Slapd) -> ServerSettings:
    settings = slapd.folder.load()
    if not settings.replica_of:
        raise ConflictError(f"The server in {slapd.folder.path} is a writer, not a replica.")
    return settings


def promote(slapd: Slapd, *, force: bool = False) -> None:
    """Make a replica the writer.

    Two writers would hand out the same title twice, so the old one must be gone.
    """
    settings = _replica_settings(slapd)
    if not force and _accepts_connections(LdapUrl.parse(settings.replica_of or "")):
        raise ConflictError(f"The writer {settings.replica_of} still answers. Stop it first, or say --force.")
    with slapd.local():  # Refused unless its first copy is whole.
        clock_guard.require_later_than_last_change(slapd)
    running = slapd.stop()
    slapd.folder.save(settings.model_copy(update={"replica_of": None, "replica_bind_dn": None}))
    slapd.folder.replica_password.unlink(missing_ok=True)
    if running:
        slapd.start()


def _accepts_connections(url: LdapUrl) -> bool:
    import socket

    try:
        socket.create_connection((url.host, url.port), timeout=5).close()
    except OSError:
        return False
    return True


def follow(slapd: Slapd, url: str, ca_cert: Path | None = None, *, anew: bool = False) -> None:
    """Point a replica at a writer of the same directory. With `anew`, it drops its copy and takes another."""
    folder, settings = slapd.folder, _replica_settings(slapd)
    client = _as_replica(folder, settings, url)
    with contextlib.closing(LdapStore(replace(client, ca_cert=ca_cert or client.ca_cert))) as writer:
        _require_writer(writer)
        remote.warn_of_localhost(LdapUrl.parse(url))
        if not first_copy.is_due(slapd) or not anew:
            _require_compatible(slapd, writer, settings, anew)
    if ca_cert:
        pki.adopt_authority(ca_cert, folder.writer_ca)
    running = slapd.stop()
    folder.save(settings.model_copy(update={"replica_of": client.url}))
    if anew:
        shutil.rmtree(folder.data)
    if running:
        first_copy.start(slapd)


def _require_compatible(slapd: Slapd, writer: LdapStore, settings: ServerSettings, anew: bool) -> None:
    with slapd.local() as own:
        if writer.identity != own.identity:
            raise ConflictError(f"{writer.url} holds another directory; following it would wipe this one.")
        if not anew and latest_version(own, settings) > latest_version(writer, settings):
            raise ConflictError(
                f"This replica has later changes than {writer.url}. "
                "Promote this one instead, or drop them with --anew."
            )
