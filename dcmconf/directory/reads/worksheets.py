"""The worksheets of one device or of many."""

from typing import Unpack

from dcmconf.directory.reads import inventory, one_device, relations, snapshot
from dcmconf.model import worksheets as sheets
from dcmconf.model.selection import Selection, is_narrowing
from dcmconf.model.worksheets import Worksheet
from dcmconf.store.base import Store


def worksheet(store: Store, name: str) -> Worksheet:
    """All that is typed into a device, and what has changed since that was last confirmed."""
    site = relations.overview(store)
    if not (device := site.device(name)):
        one_device.device(store, name)  # It says why there is none.
        raise snapshot.InFluxError
    return sheets.worksheet(site, device)


def worksheets(store: Store, **selection: Unpack[Selection]) -> list[Worksheet]:
    """Those of the devices that have AEs."""
    site = relations.overview(store)
    devices = site.devices
    if is_narrowing(selection):
        devices = inventory.chooser(store, selection).devices(devices)
    return [sheets.worksheet(site, each) for each in devices if each.aes]
