"""The directory on an LDAP server. Reads reconnect and fail over by themselves; writes never repeat."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from dcmconf.errors import (
    DcmconfError,
    DeniedError,
    InvalidInputError,
    NotFoundError,
    StalePlanError,
    UnreachableError,
)
from dcmconf.settings import Settings
from dcmconf.store import locate, search
from dcmconf.store.base import CannotRenameError, Scope
from dcmconf.store.replies import Result
from dcmconf.store.session import Request, Session
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, AnyOf, Equals, Filter, Present
from dcmconf.tree.layout import DEVICES_NAME, REGISTRY_NAME, Layout, describe
from dcmconf.tree.rules import Subschema
from dcmconf.tree.staging import batch_end

T = TypeVar("T")
PATTERN_NOTICE = "dcmconf security pattern: "  # In the root DSE of a server that dcmconf runs.
_NAMES_PER_SEARCH = 1000
_IDLE = 2.0  # seconds
_REFERRAL = 10
_STALE = (16, 20, 32, 66, 68, 122)
_NO_RENAME = (53, 66, 71)


class NoWriterError(UnreachableError):
    pass


class LdapStore:
    atomic = False

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._guard = threading.RLock()
        self._found = locate.find(settings)
        self._subschema: Subschema | None = None

    @property
    def url(self) -> str:
        return self._found.session.url.server

    @property
    def identity(self) -> str:
        return self._found.identity

    @property
    def layout(self) -> Layout:
        return self._found.layout

    def ask(self, question: Callable[[Session], T]) -> T:
        with self._guard:
            for last in (False, False, True):
                try:
                    return question(self._found.session)
                except UnreachableError as error:
                    if last:
                        raise UnreachableError(f"Lost {self.url}: {error}.") from None
                    self._found.session.close()
                    self._adopt(locate.find(self._settings, avoid=self._found.session.url))
        raise AssertionError

    def _adopt(self, found: locate.Found) -> None:
        if found.layout.root != self.layout.root:
            found.session.close()
            raise UnreachableError(
                f"Lost {self.url}, and {found.session.url.server} holds another directory."
            )
        self._found.session.close()
        self._found = found

    def search(
        self, base: DN, scope: Scope, condition: Filter = EVERYTHING, attributes: Sequence[str] = ()
    ) -> list[Entry]:
        if not self._found.devices_visible and (
            base.within(self.layout.devices) or self.layout.devices.within(base)
        ):
            # Access rules hide entries silently, and hidden devices must not pass for none.
            self._require_devices()
        return self.ask(lambda session: search.search(session, base, scope, condition, attributes))

    def _require_devices(self) -> None:
        if not self.ask(lambda session: search.search(session, self.layout.devices, Scope.BASE)) and not (
            self._settings.bind_dn or self._settings.client_cert or self.url.startswith("ldapi")
        ):
            raise DeniedError(f"{self.url} shows no devices to anonymous clients. Sign in with --bind-dn.")

    def read(self, names: Sequence[DN]) -> list[Entry]:
        distinct = list(dict.fromkeys(names))
        inside = [dn for dn in distinct if dn.within(self.layout.root)]
        found = []
        for start in range(0, len(inside) if len(inside) > 1 else 0, _NAMES_PER_SEARCH):
            wanted = AnyOf(*(Equals("entryDN", str(dn)) for dn in inside[start : start + _NAMES_PER_SEARCH]))
            found += self.search(self.layout.root, Scope.SUBTREE, wanted)
        # Not every server knows entryDN (RFC 5020).
        singly = [dn for dn in distinct if not (found and dn.within(self.layout.root))]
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
        self._subschema = self._subschema or self.ask(read_subschema)
        return self._subschema

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Keeps other threads out, and no more: RFC 5805 transactions crash OpenLDAP under load."""
        with self._guard:
            yield

    def write(self, changes: Sequence[Change], written: Callable[[], None]) -> None:
        with self._guard:
            # Notices a connection that died while idle, where it can still be replaced without doubt.
            if self._found.session.closed or time.monotonic() - self._found.session.heard > _IDLE:
                self.ask(lambda session: search.root_dse(session, "1.1"))
            try:
                self._write(changes, written)
            except NoWriterError:
                raise
            except UnreachableError as error:
                raise UnreachableError(f"Lost {self.url} while writing: {error}.") from None

    def _write(self, changes: Sequence[Change], written: Callable[[], None]) -> None:
        start, ready, referred = 0, None, False
        while batch := changes[start : batch_end(changes, start)]:
            session, requests = self._found.session, []
            for change in batch:
                requests.append(ready or self._request(change))
                session.send(requests[-1])
                ready = None
            # Encoding costs about as much as the server's disk does, so the two overlap.
            for following in changes[start + len(batch) : start + len(batch) + 1]:
                ready = None if _replaces(following) else session.write_request(following)
            results = session.results(requests)
            if results[0].code == _REFERRAL and results[0].referrals and not start and not referred:
                writer = locate.referred(session, results[0].referrals[0], self._settings)
                try:
                    self._adopt(locate.examine(writer, self._settings))
                except UnreachableError as error:
                    raise NoWriterError(
                        f"{self.url} is a replica, and its writer {writer.url.server} cannot be reached: "
                        f"{error}."
                    ) from None
                ready, referred = None, True
                continue
            for change, result in zip(batch, results, strict=True):
                if result.code:
                    raise refusal(session, change, result)
                written()
            start += len(batch)

    def _request(self, change: Change) -> Request:
        session = self._found.session
        if not isinstance(change, Modify) or not (replaced := _replaces(change)):
            return session.write_request(change)
        # A replace would overwrite anything, so compare first and have the server hold the entry to that.
        current = next(
            iter(search.search(session, change.dn, Scope.BASE, attributes=["*", "entryCSN"])), None
        )
        if current is None or {name.lower() for name in current.differences(change.before)} & replaced:
            raise _stale(change)
        version = current.text("entryCSN")
        return session.write_request(change, str(Equals("entryCSN", version)) if version else None)

    def close(self) -> None:
        self._found.session.close()


def read_subschema(session: Session) -> Subschema | None:
    with contextlib.suppress(DeniedError):
        for dn in search.root_dse(session, "subschemaSubentry").references("subschemaSubentry"):
            for entry in search.search(
                session, dn, Scope.BASE, "(objectClass=subschema)", ["attributeTypes", "objectClasses"]
            ):
                if entry.get("attributeTypes"):
                    return Subschema.parse(entry.texts("attributeTypes"), entry.texts("objectClasses"))
    return None


def security_pattern(session: Session) -> str | None:
    notices = search.root_dse(session, "description").texts("description")
    return next(
        (text.removeprefix(PATTERN_NOTICE) for text in notices if text.startswith(PATTERN_NOTICE)), None
    )


def _replaces(change: Change) -> set[str]:
    steps = change.modifications() if isinstance(change, Modify) else []
    return {step.attribute.lower() for step in steps if step.operation == "replace"}


def _stale(change: Change) -> StalePlanError:
    return StalePlanError(
        f"Someone has changed {describe(subject(change))} meanwhile. Look again, then retry."
    )


def refusal(session: Session, change: Change, result: Result) -> DcmconfError:
    """The error for a write that the server did not take."""
    what, server = describe(subject(change)), session.url.server
    detail = result.message or f"LDAP result {result.code}"
    if isinstance(change, Rename) and result.code in _NO_RENAME:
        return CannotRenameError(f"{server} does not rename {what}: {detail}.")
    if result.code == 19 and "unique" in detail:
        return StalePlanError(f"Another AE has the title of {what}.")
    if (
        result.code == 32
        and isinstance(change, Add)
        and change.dn.parent.name in (DEVICES_NAME, REGISTRY_NAME)
    ):
        return NotFoundError(
            f"{server} shows no {change.dn.parent.name!r} entry. Create it with 'dcmconf init'."
        )
    if result.code in _STALE or (result.code == 19 and "multiple values" in detail):
        return _stale(change)
    if result.code in (*search.DENIED, 53, _REFERRAL):
        if (pattern := security_pattern(session) or "").endswith("-manual") and session.url.scheme != "ldapi":
            return DeniedError(
                f"{server} takes no changes over the network (pattern {pattern}). "
                "Save this one with --to-ldif FILE, and import that file at the server."
            )
        return DeniedError(
            f"{server} does not let this client write {what} ({detail}). "
            "Sign in as an account that may, or use --to-ldif."
        )
    if result.code in search.UNAVAILABLE:
        return UnreachableError(detail)
    if result.code == 17 or (result.code == 21 and detail.startswith("objectClass")):
        return InvalidInputError(
            f"{server} lacks the schema for {what} ({detail}). 'dcmconf schema' prints the one to load."
        )
    return InvalidInputError(f"{server} refused {what}: {detail}.")
