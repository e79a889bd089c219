"""A second installed device with a serial number would keep the first from starting by it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dcmconf.directory.reads.queries import SERIAL
from dcmconf.store.base import Scope
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Modify, subject
from dcmconf.tree.entry import Entry, match_key
from dcmconf.tree.filters import AnyOf, Equals, Present

if TYPE_CHECKING:
    from dcmconf.directory.planning.draft import Draft

_MAKER = "dicomManufacturer"


def _key(device: Entry) -> object:
    return match_key(SERIAL, device.get(SERIAL)[0]) if device.get(SERIAL) else None


def _is_installed(device: Entry) -> bool:
    return device.text(schema.INSTALLED) == "TRUE"


def _arrives(change: Change) -> bool:
    if (
        not isinstance(change, Add | Modify)
        or not (new := subject(change)).is_a(schema.DEVICE)
        or not _key(new)
    ):
        return False
    if isinstance(change, Add):
        return True
    return _key(change.before) != _key(new) or (_is_installed(new) and not _is_installed(change.before))


def twins(draft: "Draft", changes: Sequence[Change]) -> Iterator[tuple[str, bool]]:
    """What to say of each, and whether it is refused.

    Two makers may well use one number, and twins that come together have never started.
    """
    if not (arrivals := [subject(change) for change in changes if _arrives(change)]):
        return
    wanted = (
        AnyOf(*(Equals(SERIAL, each.text(SERIAL)) for each in arrivals))
        if len(arrivals) < 100
        else Present(SERIAL)
    )
    stored = [
        each
        for each in draft.store.search(draft.layout.devices, Scope.CHILDREN, wanted)
        if each.dn not in draft.before
    ]
    holders: dict[object, list[Entry]] = {}
    for device in (*stored, *draft.after.children(draft.layout.devices)):
        if _is_installed(device):
            holders.setdefault(_key(device), []).append(device)
    new = {each.dn for each in arrivals}
    for device in arrivals:
        others = (each for each in holders.get(_key(device), ()) if each.dn != device.dn)
        if not (other := min(others, key=lambda each: each.dn in new, default=None)):
            continue
        number = device.text(SERIAL)
        taken = f"{draft.place(device)}Device {other.dn.name!r} has the serial number {number!r} already"
        makers = {device.text(_MAKER), other.text(_MAKER)}
        if _is_installed(device) and other.dn not in new and (len(makers) == 1 or "" in makers):
            yield f"{taken}. If that device is gone, mark it --not-installed first.", True
        else:
            yield f"{taken}; while both are installed, neither can start up by it.", False
