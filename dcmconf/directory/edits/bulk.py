"""One change to many devices or AEs, as one plan."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from dcmconf.directory.edits import aes, devices, peers
from dcmconf.directory.edits.aes import Lists
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import inventory
from dcmconf.directory.reads.snapshot import without_unfinished
from dcmconf.errors import InvalidInputError, NotFoundError, StalePlanError
from dcmconf.model.keywords import AEFields, DeviceChanges
from dcmconf.model.objects import Device, name_key
from dcmconf.model.selection import Chooser, Selection, is_narrowing
from dcmconf.model.values import count, several, squeeze
from dcmconf.store.base import Scope
from dcmconf.tree.filters import Filter
from dcmconf.tree.tree import Tree

_OF_ONE_MACHINE = ("serial_number", "mac", "fixed_address")


def outline(draft: Draft, condition: Filter) -> Tree:
    """The finished entries that meet `condition`, without loading them into the draft."""
    return without_unfinished(Tree(draft.store.search(draft.layout.devices, Scope.SUBTREE, condition)))


def candidates(draft: Draft, where: Selection) -> tuple[list[Device], Chooser]:
    if not is_narrowing(where):
        raise InvalidInputError("Say which are meant; name=* chooses all.")
    every, chooser = inventory.candidates(lambda condition: outline(draft, condition), where)
    names = {name_key(each.name) for each in every}
    titles = {squeeze(ae.title) for each in every for ae in each.aes}
    gone = [each for each in several(where.get("names") or ()) if name_key(each) not in names]
    gone += [each for each in several(where.get("titles") or ()) if squeeze(each) not in titles]
    if gone:
        raise NotFoundError(f"{gone[0]!r} is not in the directory; someone may have renamed or removed it.")
    return every, chooser


def set_devices(draft: Draft, where: Selection, /, **fields: Unpack[DeviceChanges]) -> str:
    """As `set_device`, for all that `where` chooses."""
    every, chooser = candidates(draft, where)
    if not (chosen := chooser.devices(every)):
        raise NotFoundError("No device fits that choice.")
    if len(chosen) > 1 and (shared := [name for name in _OF_ONE_MACHINE if fields.get(name)]):
        raise InvalidInputError(f"{count(len(chosen), 'device')} cannot share one {shared[0]}.")
    draft.load(draft.layout.device(each.name) for each in chosen)
    for each in chosen:
        devices.set_device(draft, each.name, **fields)
    verb = "Retire" if fields == {"installed": False} else "Change"
    return f"{verb} {count(len(chosen), 'device')}"


def set_aes(
    draft: Draft,
    where: Selection,
    /,
    *,
    add: Lists | None = None,
    remove: Lists | None = None,
    replace_peers: Mapping[str, str] | None = None,
    profiles: Sequence[str] = (),
    force: bool = False,
    **fields: Unpack[AEFields],
) -> str:
    """As `set_ae`, for all that `where` chooses. A peer is added only to AEs that call, and not to itself."""
    draft.forced = force
    every, chooser = candidates(draft, where)
    if not (chosen := chooser.aes(every)):
        raise NotFoundError("No AE fits that choice.")
    draft.load(draft.layout.device(device.name) for device, _ in chosen)
    aliases = {squeeze(ae.title): ae.aliases for each in every for ae in each.aes}
    replacing = {
        name: new
        for old, new in (replace_peers or {}).items()
        for name in (old, *aliases.get(squeeze(old), ()))
    }
    gained: dict[str, None] = {}
    silent = 0
    for device, ae in chosen:
        if not (entry := draft.find_device(device.name)):
            raise StalePlanError(f"Someone has changed device {device.name!r} meanwhile. Plan again.")
        added, own = dict(add or {}), squeeze(ae.title)
        if wanted := several(added.get("preferred_called", ())):
            calls = fields.get("initiator", ae.initiator)
            added["preferred_called"] = [each for each in wanted if calls and squeeze(each) != own]
            added["services"] = added.get("services", ()) if added["preferred_called"] else ()
            silent += not calls
        replaced = {old: new for old, new in replacing.items() if squeeze(new) != own}
        gained |= dict.fromkeys(aes.change(draft, entry.dn, ae, fields, added, remove, replaced))
        aes.take_profiles(draft, entry.dn, ae.title, profiles)
    peers.note_unknown(draft, list(gained))
    if silent:
        draft.notes.append(f"No peer is added to {count(silent, 'AE')} that cannot call others.")
    known = {squeeze(title) for _, ae in chosen for title in ae.preferred_called}
    for title in (*several((remove or {}).get("preferred_called", ())), *(replace_peers or {})):
        if known.isdisjoint(
            [squeeze(title), *(aliases.get(squeeze(title), ()) if title in replacing else ())]
        ):
            draft.notes.append(f"None of them sends to {title!r}.")
    return f"Change {count(len(chosen), 'AE')}"
