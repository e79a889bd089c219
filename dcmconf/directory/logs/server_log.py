"""Who changed what and when, by any LDAP client, from the log of a server that dcmconf runs."""

import re
import string
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from dcmconf.directory.logs import accesslog, grouping
from dcmconf.directory.logs.accesslog import Logged
from dcmconf.directory.logs.grouping import Group, State
from dcmconf.directory.planning.plan import ACTIONS, Action, FieldChange, fields_of
from dcmconf.engine.run import Outcome
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model.values import count, parse_duration
from dcmconf.store.base import Store
from dcmconf.tree.change import Change, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.filters import escape
from dcmconf.tree.layout import describe

# The log may hold years, so it is read in widening spans.
_SPANS = (timedelta(minutes=5), timedelta(hours=2), timedelta(days=2), timedelta(days=60), None)
_OUTCOMES: dict[State, Outcome] = {"applied": "applied", "rolled back": "rolled back"}
_DIGITS = string.digits + string.ascii_lowercase
_EPOCH = datetime.fromtimestamp(0, UTC)
_TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class LoggedChange:
    """`plan` and `summary` are those of its LoggedPlan. In the record of one device they are not given."""

    time: str
    user: str
    action: Action
    subject: str
    dn: str
    device: str | None
    fields: list[FieldChange]
    plan: str | None = None
    summary: str | None = None


@dataclass(frozen=True)
class LoggedPlan:
    """One plan, or what another LDAP client wrote at one go. `undo` takes its `id`."""

    id: str
    time: str
    user: str
    summary: str
    state: State
    devices: list[str] = field(default_factory=list)
    changes: list[LoggedChange] = field(default_factory=list)


class Undoable(NamedTuple):
    token: str
    time: str
    summary: str
    state: State
    steps: list[Change]


def _identifier(time: datetime) -> str:
    """The moment of its first record, which no client can choose, in base 36."""
    number, digits = (time - _EPOCH) // _TICK, ""
    while number:
        number, digit = divmod(number, 36)
        digits = _DIGITS[digit] + digits
    return digits


def _token(group: Group) -> str:
    return group.header.plan if group.header else _identifier(group.time)


def _shown(time: datetime) -> str:
    return time.isoformat(timespec="seconds")


def _change(store: Store, record: Logged, step: Change, *plan: str) -> LoggedChange:
    fields = fields_of(step)
    if isinstance(step, Rename):
        fields = [FieldChange(field="name", old=[step.dn.name], new=[step.to.name])]
    device = store.layout.device_of(step.dn)
    return LoggedChange(
        _shown(record.time),
        record.user,
        ACTIONS[type(step)],
        describe(subject(step)),
        str(step.dn),
        device.name if device else None,
        fields,
        *plan,
    )


def _summary(group: Group) -> str:
    if group.header:
        return group.header.summary + ("" if group.has_beginning else " (its beginning is not in this log)")
    first, *more = (step for _, step in grouping.net(group.records))
    kind = {"ou=Accounts": "account", "ou=Roles": "role"}.get(first.dn.parent.rdn_text)
    what = f"{kind} {first.dn.name!r}" if kind else describe(subject(first))
    text = f"{ACTIONS[type(first)].capitalize()} {what}"
    return f"{text}, and {count(len(more), 'more change')}" if more else text


def _plan(store: Store, group: Group) -> LoggedPlan:
    identifier, summary = _identifier(group.time), _summary(group)
    steps = [] if group.state == "rolled back" else grouping.net(group.records)
    changes = [_change(store, record, step, identifier, summary) for record, step in steps]
    devices = list(dict.fromkeys(each.device for each in changes if each.device))
    return LoggedPlan(identifier, _shown(group.time), group.user, summary, group.state, devices, changes)


def _start(since: datetime | str | None) -> datetime | None:
    if since is None:
        return None
    try:
        if isinstance(since, datetime):
            return max(since.astimezone(UTC), _EPOCH)
        if re.match(r"\s*\d{4}-", since):
            return _start(datetime.fromisoformat(since.strip()))
        return _start(datetime.now(UTC) - timedelta(seconds=parse_duration(since)))
    except (ValueError, OverflowError):
        raise InvalidInputError(
            f"{since!r} is neither a time such as 2026-03-01 or 2026-03-01T08:00, nor an age such as 7d."
        ) from None


def _is_by(account: str, user: str | None) -> bool:
    """`user` is an account's name or its DN."""
    dn = DN.read(account.encode())
    if user is None or not dn:
        return user is None or user.lower() == account.lower()
    return dn.name.lower() == user.strip().lower() or dn == DN.read(user.encode(errors="replace"))


def _widening(store: Store, since: datetime | None) -> Iterator[list[Group]]:
    """The groups of ever more of the log, newest first. Each list begins with a whole group."""
    now, records, end = datetime.now(UTC), list[Logged](), None
    for span in _SPANS:
        start = now - span if span else None
        if since and (start is None or start < since) and (end is None or since < end):
            start = since - timedelta(hours=1)  # A plan that began earlier is not to be seen in part.
        records[:0] = accesslog.search(store, accesslog.between(start, end))
        groups, end = grouping.group(records, store.layout), start
        # What was under way at the start of the span, and so all before it, comes with the next.
        cut = [index for index, each in enumerate(groups) if not each.has_beginning] if start else []
        if start is None or (since and start < since):
            yield groups[::-1]
            return
        yield groups[cut[-1] + 1 if cut else 0 :][::-1]


def _groups(
    store: Store, since: datetime | None, user: str | None, limit: int, *, of_changes: bool
) -> list[Group]:
    accesslog.require(store)
    chosen: list[Group] = []
    for groups in _widening(store, since):
        undone = set()
        for each in groups:
            if each.state == "applied" and _token(each) in undone:
                each.state = "undone"
            elif each.state == "applied" and each.header:
                undone.add(each.header.undoes)
        chosen = [
            each
            for each in groups
            if each.records
            and _is_by(each.user, user)
            and (not since or each.time >= since.replace(microsecond=0))
        ]
        sizes = (len(grouping.net(each.records)) for each in chosen if each.state != "rolled back")
        if (sum(sizes) if of_changes else len(chosen)) >= limit:
            break
    return chosen[:limit] if not of_changes else chosen


def plans(
    store: Store, *, since: datetime | str | None = None, user: str | None = None, limit: int = 100
) -> list[LoggedPlan]:
    """Everyone's changes by plan, newest first. Only admins may read them.

    `since` is a time, or an age such as "12h"; `user` is an account's name or DN.
    """
    return [_plan(store, each) for each in _groups(store, _start(since), user, limit, of_changes=False)]


def _of_device(store: Store, dn: DN, since: datetime | None) -> list[Logged]:
    """Follows the device back through its earlier names."""
    records: list[Logged] = []
    end = None
    while True:
        mine = f"(|(reqDN:dnSubtreeMatch:={escape(str(dn))})(reqNewRDN={escape(dn.rdn_text)}))"
        for record in reversed(accesslog.search(store, mine + accesslog.between(since, end))):
            records.append(record)
            if (former := record.step.dn).parent == dn.parent and former != dn:
                dn, end = former, record.time
                break
        else:
            return [each for each in reversed(records) if not grouping.is_internal(each.step, store.layout)]


def changes(
    store: Store,
    device: str | None = None,
    *,
    limit: int = 100,
    since: datetime | str | None = None,
    user: str | None = None,
) -> list[LoggedChange]:
    """The server's record of one device, or of everything, entry by entry and newest first."""
    start, found = _start(since), list[LoggedChange]()
    if device is not None:
        accesslog.require(store)
        steps = grouping.net(
            _of_device(store, store.layout.device(device), start and start.replace(microsecond=0))
        )
        chosen = [(record, step) for record, step in reversed(steps) if _is_by(record.user, user)]
        return [_change(store, record, step) for record, step in chosen[:limit]]
    for group in _groups(store, start, user, limit, of_changes=True):
        if len(found) < limit:
            found += reversed(_plan(store, group).changes)
    return found[:limit]


def find(store: Store, identifier: str) -> Undoable:
    accesslog.require(store)
    if re.fullmatch(r"[0-9a-z]{10}", identifier):
        start = _EPOCH + int(identifier, 36) * _TICK
        for span in _SPANS:
            groups = grouping.group(
                accesslog.search(store, accesslog.between(start, start + span if span else None)),
                store.layout,
            )
            if not groups or groups[0].time != start:
                break
            found = groups[0]
            if found.header and not found.has_beginning:
                raise ConflictError(
                    f"Change {identifier} began before this server's log, so it cannot be undone from here."
                )
            last = found.records[-1].time if found.records else start
            if span is None or (found.state != "unfinished" and start + span - last > timedelta(minutes=1)):
                steps = [each.step for each in found.records]
                return Undoable(_token(found), _shown(start), _summary(found), found.state, steps)
    raise NotFoundError(f"The server's log has no change {identifier!r}. See 'dcmconf history --server'.")


def _known_by(store: Store, token: str, time: str) -> grouping.Group | None:
    """The plan that a lease knew by `token`, without its steps."""
    accesslog.require(store)
    mentions = f"(|(reqMod=*{escape(token)}*)(reqOld=*{escape(token)}*))"
    leases = f"(reqDN={escape(str(store.layout.lease))})"
    # `time` is by the writer's clock, so it only says where to look first.
    for start in (datetime.fromisoformat(time) - timedelta(hours=1), None):
        records = accesslog.search(store, accesslog.between(start) + leases + mentions)
        for group in grouping.group(records, store.layout):
            if _token(group) == token:
                return group
    return None


def outcome(store: Store, token: str, time: str) -> Outcome:
    """How a plan has ended. If no lease ever knew it, nothing of it was written."""
    group = _known_by(store, token, time)
    return _OUTCOMES.get(group.state, "interrupted") if group else "rolled back"


def departures(store: Store, token: str, time: str, names: Collection[DN]) -> int:
    """How often one of these entries has been deleted or renamed since a plan began."""
    if not (names and (group := _known_by(store, token, time))):
        return 0
    going = accesslog.between(group.time) + "(|(reqType=delete)(reqType=modrdn))"
    return sum(each.step.dn in names for each in accesslog.search(store, going))
