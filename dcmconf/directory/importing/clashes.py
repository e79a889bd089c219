"""Merging two sites (H.1.2 note 3): devices that share only their name must not be merged into one."""

from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.errors import ConflictError, raise_all
from dcmconf.model.objects import Device
from dcmconf.model.values import squeeze
from dcmconf.tree import mapping, schema


def _marks(device: Device) -> dict[str, set[str]]:
    return {
        "serial numbers": set(filter(None, [device.serial_number])),
        "AE titles": {ae.title for ae in device.aes},
        "hosts": {connection.host.lower() for connection in device.connections},
    }


def _difference(ours: Device, theirs: Device) -> str | None:
    one, other = _marks(ours), _marks(theirs)
    return next(
        (what for what in one if one[what] and other[what] and one[what].isdisjoint(other[what])), None
    )


def refuse_namesakes(draft: Draft, incoming: list[Device], *, reservations: bool) -> None:
    """Call once the devices are in the draft, so that the clashes of titles can be listed too."""
    problems = []
    held = {title for entry in draft.before if entry.is_a(schema.AE) for title in queries.titles_of(entry)}
    for theirs in incoming:
        for ae in theirs.aes if reservations else ():
            reservation = draft.layout.reservation(ae.title)
            if (
                reservation.dn in draft.before
                and squeeze(ae.title) not in held
                and len(draft.holders([squeeze(ae.title)])[squeeze(ae.title)]) < 2
            ):
                problems.append(f"AE title {ae.title!r} of their device {theirs.name!r} is reserved here.")
        entry = draft.before.get(draft.layout.device(theirs.name))
        if entry and (what := _difference(mapping.read_device(draft.before, entry), theirs)):
            problems.append(
                f"{draft.place(entry)}The name {theirs.name!r} is taken by a device whose {what} differ. "
                "Rename one of them, or say --force if they are the same."
            )
    if problems:
        raise_all([*problems, *draft.clashes(draft.changes())], "nothing was written", ConflictError)


def keep_site_settings(draft: Draft, *, even_none: bool) -> None:
    """Another site's name servers and subnets would be handed to this one's devices."""
    ours, merged = draft.before.get(draft.layout.root), draft.after.get(draft.layout.root)
    if not (ours and merged) or (own := mapping.read_site(ours)) == mapping.read_site(merged):
        return
    if even_none or any(own.model_dump().values()):
        draft.put(ours)
        draft.notes.append("The other site's domain, name servers, time servers and subnets are left out.")
