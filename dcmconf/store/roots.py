"""What a client first asks a server: which kind it is, and where its DICOM tree lies (H.1.4.2)."""

from dcmconf.errors import DeniedError, UnreachableError
from dcmconf.model.values import is_loopback, parse_port
from dcmconf.store import dialects
from dcmconf.store.base import CONTAINERS, Scope
from dcmconf.store.dialects.base import UUID
from dcmconf.store.search import root_dse, search
from dcmconf.store.session import Session
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, AnyOf, Named

PATTERN_NOTICE = "dcmconf security pattern: "  # In the root DSE of a server that dcmconf runs.
SHARED_NOTICE = "dcmconf listens beyond loopback"
SECRETS_NOTICE = "dcmconf withholds secrets"  # Likewise, if its schemas have any.
PORT_NOTICE = "dcmconf port: "  # Likewise: the one for ldap://.
RUN_NOTICE = "dcmconf run: "  # Likewise: a token that is new at every start.
REPLICA_NOTICE = "dcmconf replica"  # Likewise.
_PARENT = "hasSubordinates"


class NotReadyError(UnreachableError):
    def __init__(self) -> None:
        super().__init__("it is a replica that has not finished its first copy")


def recognise(session: Session) -> None:
    try:
        session.dialect = dialects.choose(root_dse(session, *dialects.ROOT_DSE))
    except DeniedError:
        if not session.url.base.depth:
            raise


def notices(session: Session) -> list[str]:
    return session.dialect.dse.texts("description")


def _notice(session: Session, kind: str) -> str | None:
    return next((text.removeprefix(kind) for text in notices(session) if text.startswith(kind)), None)


def is_replica(session: Session) -> bool:
    return REPLICA_NOTICE in notices(session)


def plain_port(session: Session) -> int | None:
    text = _notice(session, PORT_NOTICE)
    return parse_port(text) if text else None


def serves_others(session: Session) -> bool:
    """Whether other machines are known to reach this server."""
    is_near = session.url.scheme == "ldapi" or is_loopback(session.url.host)
    return not is_near or SHARED_NOTICE in notices(session)


def security_pattern(session: Session) -> str | None:
    """None for a server that dcmconf does not run."""
    return _notice(session, PATTERN_NOTICE)


def containers(session: Session) -> list[Entry]:
    """The three top entries of H.1.2, below the URL's base or else in every naming context."""
    recognise(session)
    contexts = session.dialect.contexts()
    bases = [session.url.base] if session.url.base.depth else contexts
    ours = contexts if security_pattern(session) else []
    # A copy may become whole at any moment, so that is asked before the containers are, or with them.
    for base in (each for each in ours if each not in bases):
        _require_first_copy(search(session, base, Scope.BASE, attributes=["contextCSN"]))
    found: dict[DN, Entry] = {}
    refusal = None
    for base in bases:
        wanted = AnyOf(CONTAINERS, Named(base)) if base in ours else CONTAINERS
        try:
            entries = search(
                session, base, Scope.SUBTREE, wanted, ["objectClass", UUID, "contextCSN", _PARENT]
            )
        except DeniedError as error:
            refusal = error
        else:
            found.update((entry.dn, entry) for entry in entries)
            if base in ours:
                _require_first_copy([entry for entry in entries if entry.dn == base])
    present = list(filter(CONTAINERS.matches, found.values()))
    if refusal and not present:
        raise refusal
    return present


def _require_first_copy(top: list[Entry]) -> None:
    """A replica gets its contextCSN when the copy is whole."""
    if not any(entry.get("contextCSN") for entry in top):
        raise NotReadyError


def hides_children(session: Session, container: Entry) -> bool:
    """Whether the server says that an entry has children, and shows none. Access rules do that silently."""
    if security_pattern(session) or container.text(_PARENT).upper() != "TRUE":
        return False
    answer = session.search(container.dn, Scope.CHILDREN, str(EVERYTHING), ["objectClass"], at_most=1)
    return not (answer.entries or answer.references or answer.result.code)
