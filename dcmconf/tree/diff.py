"""The writes that turn one tree into another, in an order that is safe to stop at any point."""

from collections.abc import Sequence

from dcmconf.model.values import squeeze
from dcmconf.tree import dcm4che, schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, missing_from
from dcmconf.tree.tree import Tree, in_order

Move = tuple[DN, DN]


def diff(
    before: Tree, after: Tree, moves: Sequence[Move] = (), *, exclusive_titles: bool = True
) -> list[Change]:
    """Titles are reserved first and released last; what is new exists before anything old goes.

    `moves` says which differences are renames. With `exclusive_titles`, an AE whose title passes to
    another goes before that one is added, as a server that enforces uniqueness demands.
    """
    changes: list[Change] = []
    now = Tree(before)

    def write(change: Add | Modify) -> None:
        changes.append(change)
        now.put(change.entry if isinstance(change, Add) else change.after)

    def standing(parent: DN) -> bool:
        return parent in now or parent not in after  # What is in neither tree was not loaded, and stays.

    sources = {old for old, _ in moves}
    involved = sources | {new for _, new in moves}
    for entry in in_order(entry for entry in after if entry.is_a(schema.RESERVATION) and entry.dn not in now):
        moving = involved and any(entry.dn.ancestor(depth + 1) in involved for depth in range(entry.dn.depth))
        if standing(entry.dn.parent) and not moving:
            write(Add(entry))
    naming = [entry for entry in (after if moves else ()) if _mentions_a_title(entry)]
    for old, new in moves:
        if (source := now.get(old)) and (new == old or new not in now) and standing(new.parent):
            # A rename drops the values of the old RDN, which is right only if the new one replaces them.
            if (new not in after and new not in sources) or dict(old.rdn).keys() != dict(new.rdn).keys():
                continue
            for preparation in _mention_new_title(now, naming, source, new):
                write(preparation)
            for preparation in _prepare_move(now, after, old, new):
                write(preparation)
            changes.append(Rename(now.get(old) or source, new))
            now.move(old, new)

    passing = {_title(entry) for entry in after if entry.is_a(schema.AE) and entry.dn not in now}
    for entry in list(now):
        wanted = after.get(entry.dn)
        # A server does not let an entry change its structural class.
        recast = wanted is not None and wanted is not entry and not (wanted.classes & entry.classes) - {"top"}
        if recast or (
            exclusive_titles and wanted is None and entry.is_a(schema.AE) and _title(entry) in passing
        ):
            changes += map(Delete, reversed(now.remove(entry.dn)))

    changes += map(Add, _by_need([entry for entry in after if entry.dn not in now]))
    for wanted in in_order(entry for entry in after if now.get(entry.dn) not in (None, entry)):
        if (entry := now.get(wanted.dn) or wanted).differences(wanted):
            changes.append(Modify(entry, wanted))
    changes += map(Delete, reversed(_by_need([entry for entry in now if entry.dn not in after])))
    return changes


def _title(entry: Entry) -> str:
    return squeeze(entry.text(schema.TITLE))


def _by_need(entries: list[Entry]) -> list[Entry]:
    """Parents before children; among siblings the registry, then connections, then what refers to them."""
    tree = Tree(entries)

    def rank(entry: Entry) -> tuple[bool, bool, str]:
        first = (
            entry.is_a(schema.REGISTRY) or entry.is_a(schema.RESERVATION) or dcm4che.is_registration(entry)
        )
        return not first, not entry.is_a(schema.CONNECTION), entry.dn.key

    ordered = []
    waiting = sorted((entry for entry in entries if entry.dn.parent not in tree), key=rank, reverse=True)
    while waiting:
        ordered.append(entry := waiting.pop())
        waiting += sorted(tree.children(entry.dn), key=rank, reverse=True)
    return ordered


def _prepare_move(now: Tree, after: Tree, old: DN, new: DN) -> list[Modify]:
    """Give AEs their future connection references beforehand, so that they resolve all through a rename."""
    steps = []
    for entry in now.subtree(
        old.parent if (moved := now.get(old)) and not moved.is_a(schema.DEVICE) else old
    ):
        if not (wanted := after.get(entry.dn.moved(old, new))):
            continue
        current = entry.get(schema.CONNECTION_REFERENCE)
        future = missing_from(schema.CONNECTION_REFERENCE, wanted.get(schema.CONNECTION_REFERENCE), current)
        future = tuple(value for value in future if (dn := DN.read(value)) and dn.within(new))
        prepared = entry.updated({schema.CONNECTION_REFERENCE: current + future}) if new != old else entry
        if entry.differences(prepared):
            steps.append(Modify(entry, prepared))
    return steps


def _mentions_a_title(entry: Entry) -> bool:
    return schema.TITLE in entry.attributes and not (entry.is_a(schema.AE) or entry.is_a(schema.RESERVATION))


def _mention_new_title(now: Tree, naming: list[Entry], source: Entry, new: DN) -> list[Modify]:
    """OpenLDAP's uniqueness check would refuse a mention of an AE's new title once the AE has it."""
    title = source.renamed(new).get(schema.TITLE)
    return [
        Modify(entry, entry.updated({schema.TITLE: title}))
        for wanted in (naming if source.is_a(schema.AE) else ())
        if wanted.get(schema.TITLE) == title
        and (entry := now.get(wanted.dn.moved(new, source.dn)))
        and entry.get(schema.TITLE) != title
    ]
