"""What a plan means for others: the callers of an AE that moves or goes, and an address that is taken."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dcmconf.directory.reads.queries import OUTLINE, titles_of
from dcmconf.model import answers
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.values import NO_FIXED_HOST, count, is_address, squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import mapping, references, schema
from dcmconf.tree.change import Add, Change, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, Filter, of_class
from dcmconf.tree.tree import Tree

if TYPE_CHECKING:
    from dcmconf.directory.planning.draft import Draft

_MANY, _LISTED = 100, 10
_CALLED = schema.PREFERRED[0]


def _parties(tree: Tree, devices: set[DN]) -> dict[str, tuple[Device, NetworkAE]]:
    found: dict[str, tuple[Device, NetworkAE]] = {}
    for entry in filter(None, map(tree.get, devices)):
        device = mapping.read_device(Tree(filter(OUTLINE.matches, tree.children(entry.dn))), entry)
        found |= {squeeze(ae.title): (device, ae) for ae in device.aes}
    return found


def _addresses(device: Device, ae: NetworkAE) -> set[str]:
    return {str(each).lower() for each in answers.endpoints_of(device, ae)[0]}


def _has_other_address(before: tuple[Device, NetworkAE], after: tuple[Device, NetworkAE]) -> bool:
    """Behind the same host name. Callers that take no names have been given the address."""
    old, new = (
        {each.host.lower(): each.ip for each in device.connections_of(ae) if each.port}
        for device, ae in (before, after)
    )
    return any(ip and new.get(host) and ip != new[host] for host, ip in old.items())


def _as_planned(draft: "Draft", condition: Filter) -> list[Entry]:
    """The entries that will meet `condition`."""
    stored = [] if draft.is_whole else draft.store.search(draft.layout.devices, Scope.SUBTREE, condition)
    return [
        *(each for each in stored if each.dn not in draft.before),
        *filter(condition.matches, draft.after),
    ]


def _retired(draft: "Draft", entries: list[Entry]) -> set[DN]:
    """Those of these AEs and connections that will not be installed."""
    parents = {draft.layout.device_of(each.dn) or each.dn for each in entries}
    if len(parents) > _MANY:
        devices = _as_planned(draft, All(of_class(schema.DEVICE), Equals(schema.INSTALLED, "FALSE")))
    else:
        devices = draft.store.read([dn for dn in parents if dn not in draft.after])
        devices += filter(None, map(draft.after.get, parents))
    off = {each.dn for each in devices if each.text(schema.INSTALLED).upper() != "TRUE"}
    return {
        each.dn
        for each in entries
        if each.text(schema.INSTALLED).upper() == "FALSE"
        or (not each.get(schema.INSTALLED) and draft.layout.device_of(each.dn) in off)
    }


def _fates(
    draft: "Draft", changes: Sequence[Change], concerning: Sequence[Change]
) -> dict[str, tuple[NetworkAE, str]]:
    """What becomes of each AE that could be called, and no longer can in the same way."""
    touched = {draft.layout.device_of(each.dn) for each in concerning}
    before = _parties(draft.before, set(filter(None, touched)))
    arrivals = [each.to if isinstance(each, Rename) else each.dn for each in changes]
    after = _parties(draft.after, set(filter(None, map(draft.layout.device_of, arrivals))))
    renamed = {squeeze(each.dn.name) for each in changes if isinstance(each, Rename)}
    fates = {}
    for title, party in before.items():
        if not (earlier := _addresses(*party)):
            continue
        if title not in after:
            fates[title] = party[1], "is renamed" if title in renamed else "goes"
        elif not (later := _addresses(*after[title])):
            is_installed = after[title][0].is_installed(after[title][1])
            fates[title] = party[1], "can no longer be called" if is_installed else "is retired"
        elif not earlier <= later or _has_other_address(party, after[title]):
            fates[title] = party[1], "moves"
    return fates


def _calling(draft: "Draft", changes: Sequence[Change], called: dict[str, NetworkAE]) -> dict[str, list[str]]:
    """The names of the installed callers of each, as `impact` knows them."""
    proper = {squeeze(name): title for title, ae in called.items() for name in (*ae.aliases, ae.title)}
    expected = [(title, squeeze(each)) for title, ae in called.items() for each in ae.preferred_calling]
    terms = [
        *(Equals(_CALLED, each) for each in proper),
        *(Equals(schema.TITLE, each) for _, each in expected),
    ]
    wanted = AnyOf(*(terms if len(terms) <= _MANY else [OUTLINE]), references.VENDORS)
    found = (
        draft.before if draft.is_whole else draft.store.search(draft.layout.devices, Scope.SUBTREE, wanted)
    )
    moved = {each.dn for each in changes if isinstance(each, Rename)}
    staying = [
        entry
        for entry in found
        if entry.dn not in draft.before or entry.dn in draft.after or moved & {entry.dn, entry.dn.parent}
    ]
    aes = {title: entry for entry in staying if entry.is_a(schema.AE) for title in titles_of(entry)}
    pairs = [(title, aes[each]) for title, each in expected if each in aes]
    pairs += [
        (proper[each.name.text], entry)
        for entry in staying
        for each in references.mentions(entry)
        if each.name.text in proper and (each.attribute == _CALLED or each.use == "calls")
    ]
    retired = _retired(draft, [draft.after.get(entry.dn) or entry for _, entry in pairs])
    names: dict[str, set[str]] = {}
    for title, entry in pairs:
        caller = entry.dn if entry.is_a(schema.AE) else draft.layout.device_of(entry.dn) or entry.dn
        if entry.dn not in retired and squeeze(caller.name) != title:
            names.setdefault(title, set()).add(caller.name)
    return {title: sorted(each) for title, each in names.items()}


def callers(draft: "Draft", changes: Sequence[Change], concerning: Sequence[Change]) -> Iterator[str]:
    """`concerning` are those of the changes that could matter to a caller."""
    if not (fates := _fates(draft, changes, concerning) if concerning else {}):
        return
    affected = _calling(draft, changes, {title: ae for title, (ae, _) in fates.items()})
    titles = sorted(affected, key=lambda title: (-len(affected[title]), title))
    for title in titles[:_LISTED]:
        names = affected[title]
        listed = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
        yield f"{title!r} {fates[title][1]}, which affects {count(len(names), 'caller')}: {listed}."
    if rest := titles[_LISTED:]:
        others = {name for title in rest for name in affected[title]}
        yield f"The changes to {count(len(rest), 'more AE')} affect {count(len(others), 'caller')}."


def _address(connection: Entry) -> tuple[str, str]:
    return connection.text("dicomHostname").lower(), connection.text("dicomPort")


def _doubtful_addresses(changes: Sequence[Change]) -> Iterator[str]:
    for change in changes:
        if not (isinstance(change, Modify) and (fixed := change.after.text(schema.FIXED_ADDRESS))):
            continue
        host, device = _address(change.after)[0], change.dn.parent.name
        has_moved = host != _address(change.before)[0]
        is_kept = fixed == change.before.text(schema.FIXED_ADDRESS)
        if is_address(host) and host != fixed and (has_moved or not is_kept):
            yield f"The fixed address {fixed} of {device!r} has no effect, since its host is {host}."
        elif has_moved and is_kept and not is_address(host):
            yield (
                f"{device!r} keeps the fixed address {fixed} under its new host name. If it has "
                f"moved, give --ip."
            )


def fixed_addresses(changes: Sequence[Change]) -> list[str]:
    return list(dict.fromkeys(_doubtful_addresses(changes)))[:_LISTED]


def taken_addresses(draft: "Draft", changes: Sequence[Change]) -> Iterator[str]:
    arriving = []
    for change in changes:
        entry = subject(change)
        if isinstance(change, Modify) and _address(change.before) != _address(change.after):
            arriving.append(change.after)
        elif isinstance(change, Add) and entry.is_a(schema.CONNECTION):
            arriving.append(entry)
    wanted = {_address(each) for each in arriving if all(_address(each))}
    wanted = {each for each in wanted if each[0] != NO_FIXED_HOST}
    if not wanted:
        return
    condition = of_class(schema.CONNECTION)
    if len(wanted) <= _MANY:
        hosts = sorted({host for host, _ in wanted})
        condition = All(condition, AnyOf(*(Equals("dicomHostname", host) for host in hosts)))
    users: dict[tuple[str, str], list[Entry]] = {}
    for entry in _as_planned(draft, condition):
        if _address(entry) in wanted:
            users.setdefault(_address(entry), []).append(entry)
    shared = [each for each in users.values() if len({entry.dn.parent for entry in each}) > 1]
    retired = _retired(draft, [entry for each in shared for entry in each]) if shared else set()
    notes = []
    for entries in shared:
        names = sorted({repr(each.dn.parent.name) for each in entries if each.dn not in retired})
        if len(names) > 1:
            listed = " and ".join(names[:2]) + (f" and {len(names) - 2:,} more" if len(names) > 2 else "")
            address = mapping.read_connection(entries[0]).address
            notes.append(f"The address {address} is taken: {listed} would listen on the same host and port.")
    yield from sorted(notes)[:_LISTED]
    if len(notes) > _LISTED:
        yield (
            f"The check lists {count(len(notes) - _LISTED, 'more address', 'more addresses')} "
            f"that are shared."
        )
