"""Gets the whole answer to a search out of a server that limits answers, or fails and names the limit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dcmconf.errors import DeniedError, InvalidInputError, UnreachableError
from dcmconf.store.base import Scope, SizeLimitError
from dcmconf.store.dialects.base import NO_ATTRIBUTES, UUID
from dcmconf.store.replies import Answer, Result
from dcmconf.store.requests import paging
from dcmconf.store.session import Session
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import EVERYTHING, escape

PAGE_SIZE = 500
SIZE_LIMIT, REFERRAL, ADMIN_LIMIT, NO_SUCH_OBJECT = 4, 10, 11, 32
NEEDS_TLS = (8, 13)
DENIED = (*NEEDS_TLS, 48, 49, 50, 123)
_LIMITS = (SIZE_LIMIT, ADMIN_LIMIT)
_BAD_QUESTION = (17, 18, 21, 34)  # Any other failure is the server's own trouble.
_PARTS = 8
_AT_ONCE = 32  # searches


class WorkLimitError(UnreachableError):
    """The server gives up on a search that takes too much work."""


class Query(NamedTuple):
    """In the server's own terms."""

    base: DN
    scope: Scope
    condition: str
    attributes: Sequence[str]


def whole(session: Session, query: Query) -> list[Entry]:
    return _completed(session, query, _paged(session, query))


def each_whole(session: Session, queries: Sequence[Query]) -> Iterator[Entry]:
    """For many small searches, which go out together."""
    for start in range(0, len(queries), _AT_ONCE):
        batch = queries[start : start + _AT_ONCE]
        for query, answer in zip(batch, session.search_all(batch), strict=True):
            yield from (
                whole(session, query) if answer.result.code in _LIMITS else _checked(session, query, answer)
            )


def _completed(session: Session, query: Query, answer: Answer) -> list[Entry]:
    if answer.result.code not in _LIMITS:
        return _checked(session, query, answer)
    if answer.result.code == ADMIN_LIMIT:
        return _by_child(session, query, answer.result)
    with_uuid = query._replace(attributes=[*(query.attributes or ["*"]), UUID])
    entries = _in_parts(session, with_uuid, len(answer.entries))
    return entries if UUID in query.attributes else [entry.updated({UUID: ()}) for entry in entries]


def _paged(session: Session, query: Query) -> Answer:
    """Many servers limit a page, and not the whole answer."""
    answer = _pages(session, query)
    if answer.result.code == SIZE_LIMIT and session.page_size is None:
        session.page_size = max(1, min(PAGE_SIZE, len(answer.entries)))
        answer = _pages(session, query)
    while session.page_size and answer.result.code == ADMIN_LIMIT and "paged" in answer.result.message:
        session.page_size //= 2  # OpenLDAP does not say what size it allows, if any.
        answer = _pages(session, query)
    return answer


def _pages(session: Session, query: Query) -> Answer:
    entries, references, cookie = [], [], b""
    while True:
        controls = [paging(session.page_size, cookie)] if session.page_size and query.scope else []
        page = session.search(*query, controls=controls)
        entries += page.entries
        references += page.references
        if page.result.code or not (cookie := page.result.cookie):
            return Answer(entries, references, page.result)


def _checked(session: Session, query: Query, answer: Answer) -> list[Entry]:
    """The entries of a search that has met no limit."""
    base, result, server = query.base, answer.result, session.url.server
    if session.root and base.within(session.root):
        for reference in answer.references:
            session.note_elsewhere(reference.urls)
    if result.code in (0, NO_SUCH_OBJECT):
        return answer.entries
    detail = session.explain(result)
    if result.code in NEEDS_TLS and not session.encrypted:
        raise DeniedError(f"{server} answers over TLS only; use ldaps:// or --starttls.")
    if result.code in DENIED or (
        result.code in (1, 53) and any(map(detail.lower().count, ("bind", "authentic")))
    ):
        if session.signed_in:
            raise DeniedError(f"{server} does not let this account read {base or 'its root'} ({detail}).")
        raise DeniedError(
            f"{server} does not let anonymous clients read {base or 'its root'}. "
            "Sign in with --bind-dn and --password-file, or with --client-cert."
        )
    if result.code == REFERRAL:
        if not session.root or (base.within(session.root) and base.depth < session.root.depth + 2):
            raise UnreachableError(f"it refers searches to {' '.join(result.referrals)}")
        if base.within(session.root):
            session.note_elsewhere(result.referrals)
        return []
    if result.code in _BAD_QUESTION:
        raise InvalidInputError(f"{server} refused a search below {base}: {detail}.")
    raise UnreachableError(f"it gave up on a search ({detail})")


def _in_parts(session: Session, query: Query, limit: int, low: str = "", high: str = "") -> list[Entry]:
    """OpenLDAP's size limit holds across pages. Ranges of entryUUID (RFC 4530) split any search, though."""
    bounds = f"({UUID}>={escape(low)})" if low else ""
    if high:
        bounds += f"(!({UUID}>={escape(high)}))"
    answer = _pages(session, query._replace(condition=f"(&{query.condition}{bounds})"))
    if answer.result.code not in _LIMITS:
        return _checked(session, query, answer)
    sample = answer.entries
    marks = sorted({mark for each in sample if low < (mark := each.text(UUID)) and (not high or mark < high)})
    entries = []
    if len(marks) > 1:
        marks = marks[len(marks) // _PARTS :: max(1, len(marks) // _PARTS)]
        for start, end in zip([low, *marks], [*marks, high], strict=True):
            entries += _in_parts(session, query, limit, start, end)
    names = {entry.dn for entry in entries}
    if len(names) <= len(sample) or len(names) < len(entries):  # The server cannot order UUIDs.
        raise SizeLimitError(
            f"{session.url.server} cuts answers off at its size limit of {limit} entries. "
            "Raise that limit, or sign in with an account that it does not apply to."
        )
    return entries


def _over_limit(session: Session, result: Result) -> WorkLimitError:
    said = f"; it says: {session.explain(result)}" if result.message else ""
    return WorkLimitError(f"a search went over its limit on {session.dialect.work_limit}{said}")


def _by_child(session: Session, query: Query, refusal: Result) -> list[Entry]:
    """Device by device, for a server that limits the work of one search."""
    if query.scope == Scope.BASE:
        raise _over_limit(session, refusal)
    scope = Scope.SUBTREE if query.scope == Scope.SUBTREE else Scope.BASE
    entries: list[Entry] = []
    asked: set[DN] = set()
    for _ in range(5):  # A child that is renamed meanwhile would be missed under both names.
        children = set(_children(session, query.base))
        if children <= asked:
            depth = query.base.depth + 1
            own = whole(session, query._replace(scope=Scope.BASE)) if query.scope == Scope.SUBTREE else []
            return own + [entry for entry in entries if entry.dn.ancestor(depth) in children]
        entries += each_whole(session, [query._replace(base=dn, scope=scope) for dn in children - asked])
        asked |= children
    raise _over_limit(session, refusal)


def _children(session: Session, parent: DN) -> list[DN]:
    query = Query(parent, Scope.CHILDREN, str(EVERYTHING), [NO_ATTRIBUTES])
    answer = _paged(session, query)
    if answer.result.code != ADMIN_LIMIT:
        return [entry.dn for entry in _completed(session, query, answer)]
    if session.dialect.counts_children:
        # Entries from before the server gave out UUIDs are in no range, hence the count.
        found = _by_range(session, query, "")
        counted = whole(session, Query(parent, Scope.BASE, str(EVERYTHING), ["numSubordinates"]))
        if found is not None and [str(len(found))] == [each.text("numSubordinates") for each in counted]:
            return found
    raise _over_limit(session, answer.result)


def _by_range(session: Session, query: Query, prefix: str) -> list[DN] | None:
    """The index serves only a range with both ends."""
    found = []
    for digit in "0123456789abcdef":
        condition = f"(&({UUID}>={prefix}{digit})({UUID}<={prefix}{digit}g))"
        answer = _paged(session, query._replace(condition=condition))
        if answer.result.code not in _LIMITS:
            found += [entry.dn for entry in _checked(session, query, answer)]
        elif len(prefix) < 2 and (part := _by_range(session, query, prefix + digit)) is not None:
            found += part
        else:
            return None
    return found
