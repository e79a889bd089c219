"""The steps that concern the directory."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import replace

from dcmconf.discovery import hosts
from dcmconf.doctor.steps import Diagnosis, failure, fine, skipped, warning
from dcmconf.engine import recovery
from dcmconf.errors import DcmconfError, DeniedError, UnreachableError
from dcmconf.model.values import count, is_address
from dcmconf.server import roster
from dcmconf.settings import Settings
from dcmconf.store import locate, roots, tls
from dcmconf.store.base import Scope, Store
from dcmconf.store.binds import FailedBinds
from dcmconf.store.ldap import LdapStore
from dcmconf.store.opening import open_store
from dcmconf.store.session import Candidate, Session
from dcmconf.store.url import is_file
from dcmconf.tree import schema

_ROLES = {"admin": "change everything", "device": "read, and change its own device", "reader": "read"}


def _name(candidate: Candidate, settings: Settings) -> Diagnosis:
    host = candidate.url.host
    if candidate.url.scheme == "ldapi" or is_address(host):
        return fine("dns", f"{candidate.url.server} needs no DNS.")
    how = "DNS lists" if candidate.discovered else "The settings name"
    try:
        found = candidate.lookup(host) if candidate.lookup else hosts.addresses(host, settings)
    except UnreachableError as error:
        return failure(
            "dns", f"{how} {host}, but {error}.", "Check its spelling, and this machine's name servers."
        )
    return fine("dns", f"{how} {host}, which is at {', '.join(found)}.")


def _security(session: Session) -> Diagnosis:
    server = session.url.server
    if (expiry := session.certificate_expiry()) is None:
        if session.local:
            return fine("tls", f"{server} is on this machine, and needs none.")
        return warning("tls", f"{server} is used without TLS.", "Use ldaps://, or set starttls.")
    found = (
        f"The certificate of {server} is verified, and valid until "
        f"{time.strftime('%Y-%m-%d', time.gmtime(expiry))}."
    )
    if expiry - time.time() < tls.EXPIRY_NOTICE * 86400:
        return warning("tls", found, "Renew it; on a dcmconf server with 'dcmconf server renew-cert'.")
    return fine("tls", found)


def _server(
    candidate: Candidate, settings: Settings, binds: FailedBinds
) -> tuple[list[Diagnosis], locate.Found | None]:
    server, found = candidate.url.server, [_name(candidate, settings)]
    if found[0].status == "failure":
        return found, None
    try:
        with contextlib.closing(Session(candidate, settings)) as session:
            found += [fine("server", f"{server} takes connections."), _security(session)]
        return found, locate.examine(candidate, settings, binds)
    except DeniedError as error:
        return [*found, failure("sign-in", str(error), "Check the account and its password.")], None
    except DcmconfError as error:
        if "certificate" in str(error) or "TLS" in str(error):
            advice = "Check ca_cert, the server's name and certificate, and this machine's clock."
            return [*found, failure("tls", f"{server}: {error}", advice)], None
        advice = "Check that it runs, and that no firewall is in the way."
        if len(found) > 1:  # It has taken a connection.
            advice = "Check the URL's port and base DN, and that 'dcmconf init' has been run on it."
        return [*found, failure("server", f"{server}: {error}", advice)], None


def _file(settings: Settings, path: str) -> tuple[list[Diagnosis], Store | None]:
    unneeded = [skipped(step, "The directory is a file.") for step in ("dns", "tls")]
    try:
        store = open_store(replace(settings, url=path))
    except DcmconfError as error:
        return [failure("server", str(error), "Correct the path, or create it with 'dcmconf init'.")], None
    return [unneeded[0], fine("server", f"The directory is the file {store.url}."), unneeded[1]], store


def reach(settings: Settings) -> tuple[list[Diagnosis], Store | None]:
    """Each server, and the first that holds the configuration. A wrong password is tried on two at most."""
    if settings.url and is_file(settings.url):
        return _file(settings, settings.url)
    tried, binds, store = list[str](), FailedBinds(), None
    try:
        candidates = list(locate.candidates(settings, tried))
    except DcmconfError as error:
        return [failure("settings", str(error), "Correct that setting.")], None
    by_server = [(each, *_server(each, settings, binds)) for each in candidates]
    for *_, reached in by_server:
        if reached and store:
            reached.session.close()
        elif reached:
            store = LdapStore(settings, binds, reached)
    # DNS may list other directories beside ours, such as a domain's controllers.
    found = [
        replace(each, status="warning")
        if store and candidate.discovered and each.status == "failure"
        else each
        for candidate, steps, _ in by_server
        for each in steps
    ]
    if not settings.url and not any(each.discovered for each in candidates):
        kind = warning if settings.fallback_url else failure
        advice = "Set url or domain, or publish the records with 'dcmconf dns publish'."
        found.insert(0, kind("dns", f"DNS finds no directory. {'; '.join(tried)}.", advice))
    if not store and not settings.url and is_file(settings.fallback_url or ""):
        more, fallback = _file(settings, settings.fallback_url or "")
        return [*found, *more], fallback
    return found, store


def rights(store: Store, settings: Settings) -> Iterator[Diagnosis]:
    devices = count(len(store.search(store.layout.devices, Scope.CHILDREN, attributes=["1.1"])), "device")
    if not isinstance(store, LdapStore):
        may = "read and change" if os.access(store.url, os.W_OK) else "only read"
        yield fine("sign-in", f"This user may {may} the file, which has {devices}.")
        return
    account, pattern = store.account(), store.ask(roots.security_pattern)
    yield fine(
        "sign-in",
        f"Signed in as {account}" + f", and sees {devices}."
        if account
        else f"Anonymous, and sees {devices}.",
    )
    if pattern and pattern.endswith("-manual") and not store.url.startswith("ldapi:"):
        yield fine("sign-in", f"The server takes no changes over the network (pattern {pattern}).")
    elif pattern and account and (role := roster.role_of(store, account)):
        yield fine("sign-in", f"Its role is {role}: it may {_ROLES[role]} (pattern {pattern}).")
    elif not pattern:
        yield skipped("sign-in", "This server does not say what the account may change.")


def schemas(store: Store) -> Iterator[Diagnosis]:
    if (known := store.subschema()) is None:
        yield skipped("schema", "A file holds anything." if store.atomic else "The server does not show it.")
        return
    standard, extension = (
        [each.name for each in classes if each.name.lower() not in known.classes]
        for classes in (schema.STANDARD_CLASSES, schema.EXTENSION_CLASSES)
    )
    if standard:
        yield failure(
            "schema", f"The server lacks {', '.join(standard)}.", "Load what 'dcmconf schema' prints."
        )
    elif extension:
        yield warning(
            "schema",
            f"The standard's is there. Of dcmconf's extension, the server lacks {', '.join(extension)}.",
            "Restart a dcmconf server; on another, load what 'dcmconf schema --extension' prints.",
        )
    else:
        yield fine("schema", "The standard's and dcmconf's extension are there.")


def pending(store: Store) -> Iterator[Diagnosis]:
    if not (writes := recovery.pending(store)):
        yield fine("pending", "No write is pending.")
    for each in writes:
        yield warning(
            "pending", f"A write is pending: {each}.", "If it stays, an admin runs 'dcmconf recover'."
        )
