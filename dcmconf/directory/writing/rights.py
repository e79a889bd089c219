"""What a dcmconf server refuses a device account, told before the first write and in words that help."""

from collections.abc import Iterator, Sequence

from dcmconf.directory.planning.draft import arriving_titles
from dcmconf.directory.reads.queries import SERIAL
from dcmconf.engine.steps import names
from dcmconf.store.base import Scope, Server
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.filters import AnyOf, Equals


def beyond_a_device(store: Server, steps: Sequence[Change]) -> str | None:
    layout = store.layout
    devices = list(
        dict.fromkeys(device for step in steps for dn in names(step) if (device := layout.device_of(dn)))
    )
    if len(devices) > 1:
        listed = ", ".join(repr(each.name) for each in devices[:5])
        return f"This would change {listed}, and a device account changes only its own device."
    for step in steps:
        old = step.before.text(SERIAL) if isinstance(step, Modify) else ""
        if isinstance(step, Add | Modify) and "]" in (new := subject(step).text(SERIAL)) and new != old:
            return "Only an admin can set a serial number with ] in it."
    return next(_titles_of_others(store, steps, devices), None)


def _titles_of_others(store: Server, steps: Sequence[Change], devices: list[DN]) -> Iterator[str]:
    layout = store.layout
    registry = [step for step in steps if step.dn.parent == layout.registry]
    for step in registry:
        if isinstance(step, Delete) and not _is_own(store, step.dn, devices):
            yield (
                f"This would release the title {step.dn.name!r}, which this account has not reserved. "
                "Ask an admin; or, if the AE is to go, keep its title with --keep-titles."
            )
        elif isinstance(step, Add) and not set(schema.NOT_FOR_DEVICES).isdisjoint(step.dn.name):
            yield f"A device account cannot reserve a title with any of {schema.NOT_FOR_DEVICES} in it."
        elif isinstance(step, Add):
            counted_on = AnyOf(*(Equals(name, step.dn.name) for name in schema.PREFERRED))
            if store.search(layout.devices, Scope.SUBTREE, counted_on, ["1.1"]):
                yield f"Other AEs have {step.dn.name!r} as a peer. {_handing(step.dn.name)}"
    new = {step.dn for step in registry}
    for title, ae in arriving_titles(steps).items():
        if ae.holds(schema.ALIAS, title.encode()):
            yield f"Only an admin may give an AE the alias {title!r}."
        elif (dn := layout.reservation(title).dn) not in new and not _is_own(store, dn, devices):
            yield f"The title {title!r} is reserved by another account. {_handing(title)}"


def _handing(title: str) -> str:
    return f"An admin can hand it to this device: dcmconf aet reserve {title!r} --device NAME."


def _is_own(store: Server, reservation: DN, devices: list[DN]) -> bool:
    for entry in store.search(reservation, Scope.BASE, attributes=["*", "creatorsName"]):
        owners = entry.references(schema.RESERVED_FOR)
        handed = any(dn in devices for dn in owners) if devices else bool(owners)
        return handed or store.account() in entry.references("creatorsName")
    return False
