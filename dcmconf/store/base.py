"""What the directory needs of a store."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from enum import IntEnum
from typing import Protocol

from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.tree import schema
from dcmconf.tree.change import Change
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, Filter, of_class
from dcmconf.tree.layout import Layout
from dcmconf.tree.rules import Subschema

CONTAINERS = of_class(schema.ROOT, schema.DEVICES, schema.REGISTRY)


class Scope(IntEnum):
    BASE = 0
    CHILDREN = 1
    SUBTREE = 2


class CannotRenameError(ConflictError):
    """The server does not rename this entry; copying and deleting may work (H.1.6)."""


class NoRootError(NotFoundError):
    """The store answers, but shows no DICOM configuration."""


class Store(Protocol):
    atomic: bool
    """Whether a transaction's writes appear all at once."""

    @property
    def url(self) -> str: ...

    @property
    def identity(self) -> str:
        """The same for every way of reaching this directory."""

    @property
    def layout(self) -> Layout: ...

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

    def transaction(self) -> AbstractContextManager[None]: ...

    def write(self, changes: Sequence[Change], written: Callable[[], None]) -> None:
        """Write in order, calling `written` after each. StalePlanError if the store has moved on."""

    def close(self) -> None: ...


def choose_root(containers: list[Entry], url: str) -> Entry:
    """H.1.2: the one configuration root."""
    roots = sorted((entry for entry in containers if entry.is_a(schema.ROOT)), key=lambda entry: entry.dn.key)
    if not roots:
        raise NoRootError(f"{url} shows no DICOM configuration. Create one with 'dcmconf init'.")
    if len(roots) > 1:
        raise InvalidInputError(
            f"{url} has {len(roots)} DICOM configurations. Choose one by ending the URL with its DN:",
            [str(root.dn) for root in roots],
        )
    return roots[0]
