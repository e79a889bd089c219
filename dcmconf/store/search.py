"""Searches that give the whole answer or fail, whatever limit the server sets."""

from collections.abc import Sequence

from dcmconf.errors import DeniedError, InvalidInputError, UnreachableError
from dcmconf.store.base import CONTAINERS, Scope, SizeLimitError
from dcmconf.store.replies import Result
from dcmconf.store.session import Session
from dcmconf.tree.dn import DN, EMPTY
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, AnyOf, Named, escape

NO_SUCH_OBJECT = 32
DENIED = (8, 13, 48, 49, 50, 123)
UNAVAILABLE = (1, 3, 51, 52, 80)
_BAD_QUESTION = (17, 18, 21, 34)  # Any other failure is the server's own trouble.
_ADMIN_LIMIT = 11
_SIZE_LIMIT = (4, 11)
_PARTS = 8
UUID = "entryUUID"
PATTERN_NOTICE = "dcmconf security pattern: "  # In the root DSE of a server that dcmconf runs.
SECRETS_NOTICE = "dcmconf withholds secrets"  # Likewise, if its schemas have any.


class NotReadyError(UnreachableError):
    def __init__(self) -> None:
        super().__init__("it is a replica that has not finished its first copy")


def _pages(
    session: Session, base: DN, scope: Scope, condition: str, attributes: Sequence[str]
) -> tuple[list[Entry], Result]:
    entries: list[Entry] = []
    cookie = b""
    while True:
        request = session.search_request(base, scope, condition, attributes, cookie)
        session.send(request)
        page, references, result = session.receive(request)
        entries += page
        # Other partitions beside the DICOM tree are common (Active Directory); inside it they hide entries.
        if references and any(
            entry.lower().startswith("cn=dicom configuration") for entry in str(base).split(",")
        ):
            raise InvalidInputError(
                f"Part of {base} lies on another server ({' '.join(references[0].urls)})."
            )
        if result.code or not (cookie := result.cookie):
            return entries, result


def search(
    session: Session, base: DN, scope: Scope, condition: object = EVERYTHING, attributes: Sequence[str] = ()
) -> list[Entry]:
    entries, result = _pages(session, base, scope, str(condition), attributes)
    if result.code in _SIZE_LIMIT and not session.paging:
        session.paging = True  # Many servers limit a page, and not the whole answer.
        entries, result = _pages(session, base, scope, str(condition), attributes)
    if result.code in _SIZE_LIMIT:
        limit = len(entries)
        entries = _in_parts(session, base, scope, str(condition), [*(attributes or ["*"]), UUID], limit)
        return entries if UUID in attributes else [entry.updated({UUID: ()}) for entry in entries]
    _require_success(session, base, result)
    return entries


def _require_success(session: Session, base: DN, result: Result) -> None:
    detail = result.message or f"LDAP result {result.code}"
    if result.code in DENIED or (result.code in (1, 53) and "bind" in detail.lower()):
        raise DeniedError(
            f"{session.url.server} does not let this client read {base or 'its root'}. "
            "Sign in with --bind-dn and --password-file, or with --client-cert."
        )
    if result.code == 10:
        raise UnreachableError(f"it refers searches to {' '.join(result.referrals)}")
    if result.code in _BAD_QUESTION:
        raise InvalidInputError(f"{session.url.server} refused a search below {base}: {detail}.")
    if result.code not in (0, NO_SUCH_OBJECT):
        raise UnreachableError(f"it gave up on a search ({detail})")


def _in_parts(
    session: Session,
    base: DN,
    scope: Scope,
    condition: str,
    attributes: Sequence[str],
    limit: int,
    low: str = "",
    high: str = "",
) -> list[Entry]:
    """OpenLDAP's size limit holds across pages. Ranges of entryUUID (RFC 4530) split any search, though."""
    bounds = f"({UUID}>={escape(low)})" * bool(low) + f"(!({UUID}>={escape(high)}))" * bool(high)
    sample, result = _pages(session, base, scope, f"(&{condition}{bounds})", attributes)
    if result.code not in _SIZE_LIMIT:
        _require_success(session, base, result)
        return sample
    marks = sorted(
        {mark for entry in sample if low < (mark := entry.text(UUID)) and (not high or mark < high)}
    )
    marks = marks[len(marks) // _PARTS :: max(1, len(marks) // _PARTS)] if len(marks) > 1 else []
    entries = [
        entry
        for start, end in (zip([low, *marks], [*marks, high], strict=True) if marks else ())
        for entry in _in_parts(session, base, scope, condition, attributes, limit, start, end)
    ]
    names = {entry.dn for entry in entries}
    if len(names) <= len(sample) or len(names) < len(entries):  # The server cannot order UUIDs.
        if result.code == _ADMIN_LIMIT:
            raise UnreachableError(
                f"a search went over one of its limits ({result.message or 'LDAP result 11'})"
            )
        raise SizeLimitError(
            f"{session.url.server} cuts answers off at its size limit of {limit} entries. "
            "Raise that limit, or sign in with an account that it does not apply to."
        )
    return entries


def root_dse(session: Session, *attributes: str) -> Entry:
    return next(iter(search(session, EMPTY, Scope.BASE, attributes=attributes)), Entry(EMPTY, {}))


def _contexts(dse: Entry) -> list[DN]:
    logs = [*dse.references("auditContext"), DN.parse("cn=accesslog")]
    return [dn for dn in dse.references("namingContexts") if dn not in logs]


def naming_contexts(session: Session) -> list[DN]:
    return _contexts(root_dse(session, "namingContexts", "auditContext"))


def containers(session: Session) -> list[Entry]:
    """The three top entries of H.1.2, below the URL's base or else in every naming context."""
    try:
        dse = root_dse(session, "namingContexts", "auditContext", "description")
    except DeniedError:
        if not session.url.base.depth:
            raise
        dse = Entry(EMPTY, {})
    session.notices = dse.texts("description")
    bases = [session.url.base] if session.url.base.depth else _contexts(dse)
    ours = _contexts(dse) if any(each.startswith(PATTERN_NOTICE) for each in session.notices) else []
    # A copy may become whole at any moment, so that is asked before the containers are, or with them.
    for base in (each for each in ours if each not in bases):
        _require_first_copy(search(session, base, Scope.BASE, attributes=["contextCSN"]))
    found: dict[DN, Entry] = {}
    refusal = None
    for base in bases:
        wanted = AnyOf(CONTAINERS, Named(base))
        try:
            entries = search(session, base, Scope.SUBTREE, wanted, ["objectClass", UUID, "contextCSN"])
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
