"""Find LDAP Server (H.1.4.1): which servers to try, and trying them until one holds the configuration."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dcmconf.errors import DcmconfError, DeniedError, InvalidInputError, UnreachableError
from dcmconf.model.values import is_address
from dcmconf.settings import Settings
from dcmconf.store import roots
from dcmconf.store.base import NoRootError, choose_root
from dcmconf.store.binds import FailedBinds
from dcmconf.store.dialects.base import UUID
from dcmconf.store.session import Candidate, Session
from dcmconf.store.url import LdapUrl, is_file, parse_list
from dcmconf.tree import schema
from dcmconf.tree.layout import Layout

if TYPE_CHECKING:
    from dcmconf.discovery.resolver import Resolver

MAX_SERVERS = 32


@dataclass
class Found:
    session: Session
    layout: Layout
    identity: str
    devices_visible: bool


def in_domain(host: str, domain: str) -> bool:
    return f".{host}".lower().rstrip(".").endswith(f".{domain.lower().strip('.')}")


def configured(text: str | None) -> list[Candidate]:
    return [Candidate(url) for url in parse_list(text)] if text and not is_file(text) else []


def _in_domain(
    resolver: "Resolver", domain: str, trusted: Sequence[str], settings: Settings, tried: list[str]
) -> Iterator[Candidate]:
    """A password goes only to a server in one of the `trusted` domains."""
    reason = f"it is outside {domain}" if domain in trusted else f"only DHCP vouches for {domain}"
    for scheme in ("ldaps", "ldap"):
        service = f"_{scheme}._tcp.{domain}"
        try:
            targets = resolver.servers(service)
        except UnreachableError as error:
            tried.append(f"DNS {service}: {error}")
            if resolver.silent:
                return
            continue
        if not targets:
            tried.append(f"DNS {service}: no server is listed")
        for host, port in targets[:MAX_SERVERS]:
            is_trusted = any(in_domain(host, each) for each in trusted)
            yield Candidate(
                LdapUrl(scheme, host, port),
                resolver.addresses,
                discovered=True,
                distrust=None if is_trusted else f"{reason}; allow it with --trust-host",
                starttls=bool(settings.bind_dn) and not settings.allow_cleartext,
            )


def _discovered(settings: Settings, tried: list[str]) -> Iterator[Candidate]:
    """The domain that is set; else those of the resolver's search list, and then those of the DHCP lease."""
    from dcmconf.discovery import leases
    from dcmconf.discovery.resolver import Resolver

    resolver, domains = None, []
    try:
        resolver = Resolver(settings)
        domains = resolver.domains()
    except UnreachableError as error:
        tried.append(f"DNS: {error}")
    for domain in domains:
        if resolver and not resolver.silent:
            yield from _in_domain(resolver, domain, (domain, *settings.trusted_hosts), settings, tried)
    lease = leases.Lease([], []) if settings.domain else leases.current(settings)
    if resolver is None and lease.name_servers:
        resolver = Resolver(replace(settings, nameserver=lease.name_servers[0]))
    for domain in lease.domains:
        if resolver and not resolver.silent and domain not in map(str.lower, domains):
            yield from _in_domain(resolver, domain, settings.trusted_hosts, settings, tried)
    if resolver and not (domains or lease.domains):
        tried.append("DNS: no domain to ask for; give --domain")


def candidates(settings: Settings, tried: list[str]) -> Iterator[Candidate]:
    yield from configured(settings.url) if settings.url else _discovered(settings, tried)
    yield from configured(settings.fallback_url) if not settings.url else ()


def _account(session: Session, given: str | None) -> str | None:
    """A bare name is of the server's domain, or of an account on a server that dcmconf runs."""
    if not given or not re.fullmatch(r"[\w.-]+", given):
        return given
    try:
        present = roots.containers(session)
    except DeniedError:
        present = []
        if not session.dialect.account(given):
            raise DeniedError(f"give the whole DN of the account {given}") from None
    return session.dialect.account(given) or str(
        Layout.at(choose_root(present, str(session.url)).dn).accounts.child("cn", given)
    )


class _RefusedError(DeniedError):
    """A server has looked at the password, and not taken it."""


class _NotTriedError(UnreachableError):
    pass


def sign_in(candidate: Candidate, settings: Settings, binds: FailedBinds | None = None) -> Session:
    binds, url = binds or FailedBinds(), candidate.url
    if settings.bind_dn and (earlier := binds.earlier(url, settings)):
        raise type(earlier)(earlier.message)
    if settings.bind_dn and binds.used_up(settings):
        raise _NotTriedError("not tried, lest more failed sign-ins lock the account")
    session = Session(candidate, settings)
    try:
        if settings.bind_dn and binds.any:  # The last attempt is not to go to a replica that is not ready.
            with contextlib.suppress(DeniedError):
                roots.containers(session)
        session.bind(_account(session, settings.bind_dn))
    except DcmconfError as error:
        session.close()
        if isinstance(error, DeniedError):
            kind = _RefusedError if session.refused_password else DeniedError
            error = kind(f"{url.server}: {error}.")
        if session.refused_password:
            unfit = _fitness(candidate, settings) is False
            binds.failed(url, None if unfit else error)
            if unfit:
                error = roots.NotReadyError()
        raise error from None
    binds.succeeded()
    return session


def examine(candidate: Candidate, settings: Settings, binds: FailedBinds | None = None) -> Found:
    session = sign_in(candidate, settings, binds)
    try:
        entries = roots.containers(session)
        if not any(entry.is_a(schema.ROOT) for entry in entries):
            whom = "this account" if session.signed_in else "anonymous clients"
            raise NoRootError(
                f"{candidate.url} shows no DICOM configuration. Create one with 'dcmconf init'. If there is "
                f"one, the server's access rules hide it from {whom}."
            )
        root = choose_root(entries, str(candidate.url))
        layout = Layout.at(root.dn, entries)
        visible = any(
            each.dn == layout.devices and not roots.hides_children(session, each) for each in entries
        )
    except DcmconfError:
        session.close()
        raise
    identity = root.text(UUID) or f"{candidate.url.server}/{root.dn.key}"
    session.root = root.dn
    return Found(session, layout, identity, visible)


def _fitness(candidate: Candidate, settings: Settings) -> bool | None:
    """Whether a server is a working DICOM directory, as far as that shows without signing in."""
    try:
        examine(candidate, replace(settings, bind_dn=None, client_cert=None)).session.close()
    except roots.NotReadyError:
        return False
    except DcmconfError:
        return None
    return True


def find(settings: Settings, binds: FailedBinds, avoid: Collection[LdapUrl] = ()) -> Found:
    """The first server that holds a configuration. Those that have just failed, `avoid`, are tried last."""
    tried: list[str] = []
    errors: list[DcmconfError] = []
    refusal = None
    for candidate in _in_order(candidates(settings, tried), settings, binds, avoid):
        try:
            return examine(candidate, settings, binds)
        except UnreachableError as error:
            errors.append(error)
            tried.append(f"{candidate.url.server}: {error}")
        except NoRootError as error:
            errors.append(error)
            tried.append(f"{candidate.url.server}: it holds no DICOM configuration")
        except (DeniedError, InvalidInputError) as error:
            ambiguous = isinstance(error, InvalidInputError) and error.problems
            # The next server may have a newer copy of the password.
            if ambiguous or not (candidate.discovered or isinstance(error, _RefusedError)):
                raise
            errors.append(error)
            tried.append(str(error).rstrip("."))
            # A domain controller that DNS lists beside the directory has no say.
            if isinstance(error, DeniedError) and not refusal:
                refusal = error if not candidate.discovered or _fitness(candidate, settings) else None
    if settings.url and refusal:
        raise DeniedError(refusal.message)
    if settings.url and len(errors) == 1:
        if isinstance(errors[0], NoRootError):
            raise errors[0]
        raise UnreachableError(f"Cannot reach {tried[0]}.")
    answers = [error for error in errors if not isinstance(error, _NotTriedError)]
    if refusal or (answers and all(isinstance(error, DeniedError) for error in answers)):
        raise DeniedError("No directory let this client in. Tried:", tried)
    advice = "" if settings.url else " Give --url or --domain, or create one with 'dcmconf init'."
    raise UnreachableError(f"No directory answered.{advice} Tried:", tried)


def _in_order(
    listed: Iterator[Candidate], settings: Settings, binds: FailedBinds, avoid: Collection[LdapUrl]
) -> Iterator[Candidate]:
    """After one failed sign-in, the one that is left goes to a server that is seen to be fit, if any is."""
    doubtful, failed = [], []
    for candidate in listed:
        if candidate.url in avoid:
            failed.append(candidate)
        elif binds.any and not _fitness(candidate, settings):
            doubtful.append(candidate)
        else:
            yield candidate
    yield from (*doubtful, *failed)


def referred(origin: Session, text: str, settings: Settings) -> Candidate:
    """The server that a replica names as its writer, if there is reason to trust it with our credentials."""
    url = replace(LdapUrl.parse(text), base=origin.url.base)
    known = [each.url.host for source in (settings.url, settings.fallback_url) for each in configured(source)]
    domains = [*settings.trusted_hosts, *filter(None, [settings.domain])]
    if not is_address(origin.url.host) and origin.url.host.count(".") > 1:
        domains.append(origin.url.host.partition(".")[2])
    trusted = url.host in known or any(in_domain(url.host, domain) for domain in domains)
    if url.scheme == "ldapi" or not (trusted or (url.is_local and origin.url.is_local)):
        raise DeniedError(
            f"{origin.url.server} is a replica and refers writes to {url.server}, which is not trusted. "
            f"Write there with --url, or allow it with --trust-host {url.host}."
        )
    # Nothing vouches for a referral but the certificate of the server that it names.
    starttls = origin.encrypted or not (settings.allow_cleartext or url.is_local)
    return Candidate(url, starttls=starttls, discovered=not url.is_local)
