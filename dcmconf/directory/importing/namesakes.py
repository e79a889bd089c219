"""Keeps devices apart that have only their name in common, as the 'CT 1' of two sites."""

from collections.abc import Iterator
from itertools import count

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats.listing import Row
from dcmconf.model.objects import Device, name_key
from dcmconf.model.values import ANY_TITLE, NO_FIXED_HOST, squeeze
from dcmconf.tree import mapping

Marks = set[tuple[str, str]]
_TELL_NOTHING = {("host", NO_FIXED_HOST), ("title", ANY_TITLE)}


def sites_of(row: Row) -> list[str]:
    return list(row.device.get("institutions") or filter(None, [row.site]))


def _marks(sites: list[str], serial: str | None, titles: list[str], hosts: list[str]) -> Marks:
    return {
        *(("site", name_key(each)) for each in sites),
        *([("serial", name_key(serial))] if serial else []),
        *(("title", squeeze(each)) for each in titles),
        *(("host", each.lower()) for each in hosts),
    } - _TELL_NOTHING


def _of_row(row: Row) -> Marks:
    hosts = [each.host for each in row.addresses]
    return _marks(sites_of(row), row.device.get("serial_number"), [row.title], hosts)


def _of_device(device: Device) -> Marks:
    titles = [title for ae in device.aes for title in (ae.title, *ae.aliases)]
    return _marks(
        device.institutions, device.serial_number, titles, [each.host for each in device.connections]
    )


def _differs(row: Row, group: list[Row]) -> bool:
    has_serial = ["serial_number" in each.device for each in (row, *group)]
    ours, theirs = ((each.place.rpartition(", ")[0], each.heading) for each in (row, group[-1]))
    return ours != theirs or (has_serial[0] and any(has_serial[1:]))


def _devices_among(rows: list[Row]) -> list[list[Row]]:
    """Of rows with one name.

    One with no site is at that of the row before it, unless something says otherwise.
    """
    groups: list[list[Row]] = []
    by_mark: dict[tuple[str, str], list[Row]] = {}
    group: list[Row] | None = None
    for row in rows:
        marks = _of_row(row)
        known = next((by_mark[each] for each in sorted(marks) if each in by_mark), None)
        if known or group is None or sites_of(row) or _differs(row, group):
            group = known or []
        if not group:
            groups.append(group)
        group.append(row)
        by_mark |= dict.fromkeys(marks - by_mark.keys(), group)
    return groups


def _names(row: Row, site: str) -> Iterator[str]:
    yield row.name or ""
    yield f"{row.name} ({site})"
    yield from (f"{row.name} ({site} {number})" for number in count(2))


def tell_apart(draft: Draft, rows: list[Row], *, from_directory: bool, is_export: bool) -> None:
    """Renames the rows of each later namesake. In an edited export, a title still stands for its device."""
    by_name: dict[str, list[Row]] = {}
    for row in rows:
        if row.name:
            by_name.setdefault(name_key(row.name), []).append(row)
    holders = draft.holders([squeeze(row.title) for row in rows if row.name and row.title != ANY_TITLE])
    taken: set[str] = set()
    unplaced = []
    for key, named in by_name.items():
        for group in _devices_among(named):
            owners = (ae.dn.parent.name for row in group for ae in holders.get(squeeze(row.title), ()))
            owner = next((each for each in owners if f"{name_key(each)} (".startswith(f"{key} (")), None)
            marks = set().union(*map(_of_row, group))
            if owner and (is_export or not from_directory or not _contradict(marks, _stored(draft, owner))):
                taken.add(name_key(owner))
                for row in group:
                    row.name = owner
            else:
                unplaced.append(group)
    for group in unplaced:
        first, marks = group[0], set().union(*map(_of_row, group))
        site = next((each for row in group for each in sites_of(row)), first.title)
        for name in _names(first, site):
            is_anothers = name_key(name) in taken or (name != first.name and name_key(name) in by_name)
            if not is_anothers and (not from_directory or _may_be(draft, name, marks)):
                break
        taken.add(name_key(name))
        if not any(map(sites_of, group)) and len({row.addresses[0].host.lower() for row in group}) > 1:
            draft.notes.append(
                f"{first.place}: the rows named {first.name!r} have several hosts, and are taken for "
                "one device. "
                "If they are not, give each its site or serial number."
            )
        if name != first.name:
            draft.notes.append(
                f"{first.place}: another device is called {first.name!r}, and its site, serial number, title "
                f"or host tell it from this one, which is therefore named {name!r}."
            )
        for row in group:
            row.name = name


def _stored(draft: Draft, name: str) -> Marks:
    entry = draft.find_device(name)
    return _of_device(mapping.read_device(draft.after, entry)) if entry else set()


def _contradict(ours: Marks, theirs: Marks) -> bool:
    """Another site and another serial number outweigh a title or an address, which two sites may both use."""
    for kind in ("site", "serial"):
        one, other = ({each for each in marks if each[0] == kind} for marks in (ours, theirs))
        if not (one and other and one.isdisjoint(other)):
            return False
    return True


def _may_be(draft: Draft, name: str, marks: Marks) -> bool:
    known = _stored(draft, name)
    return not known or not (known.isdisjoint(marks) or _contradict(marks, known))
