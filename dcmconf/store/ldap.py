"""The directory on an LDAP server. Reads reconnect and fail over by themselves; writes never repeat."""

import contextlib
import copy
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeVar

from dcmconf.clock import Clock
from dcmconf.errors import DcmconfError, DeniedError, InvalidInputError, NotFoundError, UnreachableError
from dcmconf.settings import Settings
from dcmconf.store import folding, locate, roots, search
from dcmconf.store.base import NotSentError, Objection, Scope, Write, stale
from dcmconf.store.binds import FailedBinds
from dcmconf.store.limits import REFERRAL, WorkLimitError
from dcmconf.store.refusals import refusal
from dcmconf.store.replies import Result
from dcmconf.store.session import Request, Session
from dcmconf.store.url import LdapUrl
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, AnyOf, Equals, Filter, Named, Present, terms
from dcmconf.tree.layout import Layout, describe
from dcmconf.tree.rules import Subschema

T = TypeVar("T")
_NAMES_PER_SEARCH = 1000
_IDLE = 2.0  # seconds


@dataclass
class _Link:
    """The connection, which a store shares with its views."""

    found: locate.Found
    guard: threading.RLock = field(default_factory=threading.RLock)
    writing: threading.RLock = field(default_factory=threading.RLock)
    # Amid a write, a replica's older answers would mislead; so once the writer has answered, no fail-over.
    pinned: bool = False
    encoded: tuple[Write, Session, Request] | None = None


class LdapStore:
    atomic = False
    clock = Clock()

    def __init__(
        self, settings: Settings, binds: FailedBinds | None = None, found: locate.Found | None = None
    ) -> None:
        self._settings, self._binds = settings, binds or FailedBinds()
        self._link = _Link(found or locate.find(settings, self._binds))
        self._acting_as: DN | None = None
        self._subschema: Subschema | None = None

    @property
    def _found(self) -> locate.Found:
        return self._link.found

    @property
    def url(self) -> str:
        return self._found.session.url.server

    @property
    def identity(self) -> str:
        return self._found.identity

    @property
    def layout(self) -> Layout:
        return self._found.layout

    @property
    def has_snapshots(self) -> bool:
        return self._found.session.dialect.has_snapshots

    @property
    def has_own_account_names(self) -> bool:
        return self._found.session.dialect.account("anyone") is not None

    def _session(self) -> Session:
        self._found.session.acting_as = self._acting_as
        return self._found.session

    def ask(self, question: Callable[[Session], T]) -> T:
        """Each server gets its chance, and the connection is made anew at least twice."""
        failed: list[LdapUrl] = []
        with self._link.guard:
            while True:
                try:
                    return question(self._session())
                except UnreachableError as error:
                    url = self._found.session.url
                    if isinstance(error, WorkLimitError) and url in failed:
                        raise UnreachableError(
                            f"{self.url} gave no answer: {error}. Raise that limit, or sign in with an "
                            "account that it does not apply to."
                        ) from None
                    if len(failed) >= 2 and url in failed:
                        raise UnreachableError(f"Lost {self.url}: {error}.") from None
                    failed.append(url)
                    self._found.session.close()
                    pinned = self._link.pinned
                    self._adopt(
                        self._same_server() if pinned else locate.find(self._settings, self._binds, failed)
                    )

    def _same_server(self) -> locate.Found:
        try:
            return locate.examine(self._found.session.candidate, self._settings, self._binds)
        except UnreachableError as error:
            raise UnreachableError(f"Lost {self.url}: {error}.") from None

    def _adopt(self, found: locate.Found) -> None:
        if found.layout.root != self.layout.root:
            found.session.close()
            raise UnreachableError(
                f"Lost {self.url}, and {found.session.url.server} holds another directory."
            )
        self._found.session.close()
        self._link.found = found

    def account(self) -> DN | None:
        return self.ask(Session.who_am_i)

    def acting_as(self, account: DN) -> Self:
        view = copy.copy(self)
        view._acting_as = account
        return view

    def second_connection(self) -> "LdapStore":
        other = LdapStore(self._settings, self._binds, self._same_server())
        other._link.pinned = True
        return other

    def search(
        self, base: DN, scope: Scope, condition: Filter = EVERYTHING, attributes: Sequence[str] = ()
    ) -> list[Entry]:
        if not self._found.devices_visible and (
            base.within(self.layout.devices) or self.layout.devices.within(base)
        ):
            self._require_devices()
        return self.ask(lambda session: search.search(session, base, scope, condition, attributes))

    def _require_devices(self) -> None:
        """Access rules hide entries silently, and hidden devices must not pass for none."""
        devices, session = self.layout.devices, self._found.session
        top = self.ask(
            lambda session: search.search(session, devices, Scope.BASE, attributes=["hasSubordinates"])
        )
        if top and not self.ask(lambda session: roots.hides_children(session, top[0])):
            self._found.devices_visible = True
        elif not session.signed_in:
            raise DeniedError(f"{self.url} shows no devices to anonymous clients. Sign in with --bind-dn.")
        elif top:
            raise DeniedError(f"The access rules of {self.url} hide its devices from this account.")
        elif not roots.security_pattern(session):  # On a server that dcmconf runs, every account sees it.
            raise DeniedError(
                f"{self.url} shows this account no {devices.name!r} entry. Either its access rules hide the "
                "devices, or that entry is missing, and 'dcmconf init' creates it."
            )

    def read(self, names: Sequence[DN]) -> list[Entry]:
        distinct = list(dict.fromkeys(names))
        inside = [dn for dn in distinct if dn.within(self.layout.root)]
        found = []
        for start in range(0, len(inside) if len(inside) > 1 else 0, _NAMES_PER_SEARCH):
            wanted = AnyOf(*map(Named, inside[start : start + _NAMES_PER_SEARCH]))
            found += self.search(self.layout.root, Scope.SUBTREE, wanted)
        # Not every server knows entryDN (RFC 5020).
        is_certain = found or (len(inside) > 1 and not self._found.session.dialect.finds_by_dn)
        singly = [dn for dn in distinct if not (is_certain and dn.within(self.layout.root))]
        return found + [entry for dn in singly for entry in self.search(dn, Scope.BASE)]

    def referrers(self, names: Sequence[DN]) -> list[Entry]:
        if (subschema := self.subschema()) is None:
            return self.search(self.layout.root, Scope.SUBTREE)
        # Every AE has connection references, so those are matched by value; the others are rare.
        rare = sorted(subschema.references - {schema.CONNECTION_REFERENCE.lower()})
        shallow = [str(dn) for dn in names if dn.depth <= self.layout.devices.depth + 2]
        wanted = AnyOf(*map(Present, rare), *(Equals(schema.CONNECTION_REFERENCE, dn) for dn in shallow))
        found = self.search(self.layout.root, Scope.SUBTREE, wanted)
        with contextlib.suppress(DeniedError):
            found += self.search(
                self.layout.accounts,
                Scope.CHILDREN,
                Equals("seeAlso", str(names[0])),
                ["objectClass", "seeAlso"],
            )
        return found

    def subschema(self) -> Subschema | None:
        self._subschema = self._subschema or self.ask(search.subschema)
        return self._subschema

    def objections(self, changes: Sequence[Change]) -> list[Objection]:
        dialect = self._found.session.dialect
        found = [
            Objection(entry, f"{describe(entry)}: {dialect.name} {reason}")
            for entry, reason in dialect.objections(changes)
        ]
        if dialect.compares_as_openldap:
            return found
        return found + self.ask(lambda session: folding.clashes(session, changes, self.layout.devices))

    def can_rename(self, old: DN, new: DN) -> bool:
        return self._found.session.dialect.can_rename(old, new)

    def withholds_secrets(self) -> bool:
        """Those who may read them are those who see the roles."""
        if roots.SECRETS_NOTICE not in roots.notices(self._found.session):
            return False
        return not self.search(self.layout.roles, Scope.BASE, attributes=["1.1"])

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Keeps other threads from writing, and no more: RFC 5805 transactions crash OpenLDAP under load."""
        with self._link.writing:
            try:
                yield
            finally:
                self._link.pinned = False

    def write(self, changes: Sequence[Change]) -> None:
        with self.transaction():
            for change in changes:
                if refused := self.send([Write(change)])[0]:
                    raise refused

    def send(self, writes: Sequence[Write], upcoming: Write | None = None) -> list[DcmconfError | None]:
        with self._link.guard:
            self._revive()
            if len(writes) == 1 and (refused := self._foreseen(writes[0])):
                return [refused]
            results = self._exchange(writes, upcoming)
            if results[0].code == REFERRAL and results[0].referrals and not self._link.pinned:
                self._follow(results[0].referrals)
                results = self._exchange(writes, upcoming)
            self._link.pinned = True
            return [
                refusal(self._found.session, write.change, result) if result.code else None
                for write, result in zip(writes, results, strict=True)
            ]

    def _foreseen(self, write: Write) -> DcmconfError | None:
        """A server that takes no conditions is asked just before, which leaves one round trip unguarded."""
        change, condition = write
        dialect = self._found.session.dialect
        if condition and not (dialect.asserts or isinstance(change, Add)):
            try:
                found = self.search(
                    change.dn, Scope.BASE, attributes=["*", *(each.attribute for each in terms(condition))]
                )
            except UnreachableError as error:
                raise NotSentError(error.message, error.problems) from None
            if not any(map(condition.matches, found)):
                return stale(change)
        return None

    def _revive(self) -> None:
        """Notices a connection that died while idle, where it can still be replaced without doubt."""
        if self._found.session.closed or time.monotonic() - self._found.session.heard > _IDLE:
            try:
                self.ask(lambda session: search.root_dse(session, "1.1"))
            except UnreachableError as error:
                raise NotSentError(error.message, error.problems) from None

    def _exchange(self, writes: Sequence[Write], upcoming: Write | None) -> list[Result]:
        session, requests = self._session(), []
        try:
            for write in writes:
                requests.append(self._request(session, write))
                session.send(requests[-1])
            # Encoding costs about as much as the server's disk does, so the two overlap.
            if upcoming:
                self._link.encoded = upcoming, session, session.write_request(*upcoming)
            return session.results(requests)
        except UnreachableError as error:
            raise UnreachableError(f"Lost {self.url} while writing: {error}.") from None
        except BaseException:
            session.close()  # The answers that are still to come would be taken for others.
            raise

    def _request(self, session: Session, write: Write) -> Request:
        ready, self._link.encoded = self._link.encoded, None
        if ready and ready[:2] == (write, session):
            return ready[2]
        return session.write_request(*write)

    def _follow(self, referrals: Sequence[str]) -> None:
        """RFC 4511 4.1.10: any of the URLs may be used."""
        errors: list[DcmconfError] = []
        for referral in referrals[: locate.MAX_SERVERS]:
            try:
                writer = locate.referred(self._found.session, referral, self._settings)
                self._adopt(locate.examine(writer, self._settings, self._binds))
                return
            except UnreachableError as error:
                errors.append(
                    NotSentError(
                        f"{self.url} is a replica, and its writer {writer.url.server} cannot be "
                        f"reached: {error}."
                    )
                )
            except (DeniedError, InvalidInputError, NotFoundError) as error:
                errors.append(error)
        if len(errors) == 1:
            raise errors[0]
        kind = NotSentError if any(isinstance(each, NotSentError) for each in errors) else DeniedError
        raise kind(f"None of the writers that {self.url} names took the change:", map(str, errors))

    def close(self) -> None:
        self._found.session.close()
