"""What has been written since an earlier moment, on a server that dcmconf runs (RFC 4533).

Such a server remembers its last 10,000 writes while it runs, and its access rules change only when it starts.
"""

import uuid
from typing import NamedTuple

from dcmconf.store import requests, roots, search
from dcmconf.store.base import Scope
from dcmconf.store.dialects.base import UUID
from dcmconf.store.session import Session
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Values
from dcmconf.tree.filters import EVERYTHING

_MANY = 10_000


class Touched(NamedTuple):
    """`names` are the entries that were written and are still there. `uuids` include those that are not."""

    names: frozenset[DN] = frozenset()
    uuids: frozenset[str] = frozenset()


def run_of(session: Session) -> str | None:
    """Differs after every start of the server. None if dcmconf does not run it."""
    if not roots.security_pattern(session):
        return None
    notices = search.root_dse(session, "description").texts("description")
    return next((each for each in notices if each.startswith(roots.RUN_NOTICE)), None)


def touched(session: Session, base: DN, version: Values) -> Touched | None:
    """Below `base`, since the server's contextCSN was `version`. None if much was, or it no longer knows."""
    control = requests.changes_since(b"rid=000,csn=" + b";".join(version))
    answer = session.search(base, Scope.SUBTREE, str(EVERYTHING), [UUID], controls=[control], at_most=_MANY)
    if answer.result.code or not answer.result.told_deletions:
        return None
    return Touched(
        frozenset(entry.dn for entry in answer.entries),
        frozenset(
            [
                *(entry.text(UUID) for entry in answer.entries),
                *(str(uuid.UUID(bytes=each)) for each in answer.uuids if len(each) == 16),
            ]
        ),
    )
