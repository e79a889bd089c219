"""What the directory needs of a store."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import NamedTuple, Protocol, Self

from dcmconf.clock import Clock
from dcmconf.errors import (
    ConflictError,
    DcmconfError,
    DeniedError,
    InvalidInputError,
    NotFoundError,
    StalePlanError,
    UnreachableError,
)
from dcmconf.tree import schema
from dcmconf.tree.change import Change, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, Filter, of_class
from dcmconf.tree.layout import Layout, describe
from dcmconf.tree.rules import Subschema

CONTAINERS = of_class(schema.ROOT, schema.DEVICES, schema.REGISTRY)


class Scope(IntEnum):
    BASE = 0
    CHILDREN = 1
    SUBTREE = 2


class CannotRenameError(ConflictError):
    """The server does not rename this entry; copying and deleting may work (H.1.6)."""


class CannotHoldError(InvalidInputError):
    """The server's schema does not allow this entry."""


class SizeLimitError(DeniedError):
    """The server cuts the answer off."""


class NotSentError(UnreachableError):
    """A write failed before it could have reached a server that takes writes."""


class NoRootError(NotFoundError):
    """The store answers, but shows no DICOM configuration."""


class Write(NamedTuple):
    """With a `condition`, the server writes only if the entry meets it (RFC 4528)."""

    change: Change
    condition: Filter | None = None


class Objection(NamedTuple):
    """`is_conflict` if another entry is in the way, and not the store's own rules."""

    entry: Entry
    text: str
    is_conflict: bool = False


class Store(Protocol):
    clock: Clock
    atomic: bool
    """Whether the changes of one `write` appear all at once. A store of which that is not so is a Server."""

    @property
    def url(self) -> str: ...

    @property
    def identity(self) -> str:
        """The same for every way of reaching this directory."""

    @property
    def layout(self) -> Layout: ...

    @property
    def has_snapshots(self) -> bool:
        """Whether a small search shows the store at one moment."""

    def search(
        self, base: DN, scope: Scope, condition: Filter = EVERYTHING, attributes: Sequence[str] = ()
    ) -> list[Entry]:
        """The whole answer or an error, in no set order. A base that does not exist has no entries."""

    def read(self, names: Sequence[DN]) -> list[Entry]:
        """Those of the named entries that exist."""

    def referrers(self, names: Sequence[DN]) -> list[Entry]:
        """Entries that may hold a reference to one of `names`."""

    def subschema(self) -> Subschema | None:
        """What the store can hold; None if anything, or if it does not say."""

    def objections(self, changes: Sequence[Change]) -> list[Objection]:
        """What it would refuse of these for reasons of its own, which its schema does not show."""

    def withholds_secrets(self) -> bool:
        """Whether it is known to have secrets that this client is not shown."""

    def transaction(self) -> AbstractContextManager[None]: ...

    def write(self, changes: Sequence[Change]) -> None:
        """Write in order. StalePlanError if the store has moved on."""

    def close(self) -> None: ...


class Server(Store, Protocol):
    """A store that writes one entry at a time, beside other clients."""

    def send(self, writes: Sequence[Write], upcoming: Write | None = None) -> list[DcmconfError | None]:
        """Send writes whose order does not matter. Returns for each why it was refused, if it was.

        After an UnreachableError other than NotSentError, each may have happened or may yet happen.
        `upcoming` is what will probably be sent next.
        """

    def can_rename(self, old: DN, new: DN) -> bool:
        """False if it is known beforehand that the entry has to be copied instead."""

    def account(self) -> DN | None:
        """Whom the server takes this client for."""

    def acting_as(self, account: DN) -> Self:
        """A view whose requests have the rights of another account (RFC 4370)."""

    def second_connection(self) -> "Server": ...


def stale(change: Change) -> StalePlanError:
    return StalePlanError(
        f"Someone has changed {describe(subject(change))} meanwhile. Look again, then retry."
    )


def choose_root(containers: list[Entry], url: str) -> Entry:
    """H.1.2: the one configuration root."""
    roots = sorted((entry for entry in containers if entry.is_a(schema.ROOT)), key=lambda entry: entry.dn.key)
    # One that lies inside another is somebody's slip, and must not make the directory unreadable.
    roots = [root for root in roots if not any(root.dn.parent.within(each.dn) for each in roots)]
    if not roots:
        raise NoRootError(f"{url} shows no DICOM configuration. Create one with 'dcmconf init'.")
    if len(roots) > 1:
        raise InvalidInputError(
            f"{url} has {len(roots)} DICOM configurations. Choose one by ending the URL with its DN:",
            [str(root.dn) for root in roots],
        )
    return roots[0]
