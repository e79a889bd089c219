"""A site from YAML or JSON into a draft."""

from collections.abc import Collection
from typing import TypeVar

from dcmconf.directory.edits import registry, upsert
from dcmconf.directory.edits import site as settings
from dcmconf.directory.importing import clashes
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import DcmconfError, InvalidInputError, raise_all
from dcmconf.formats import dcm4chee, document, site_reader
from dcmconf.formats.source import Source
from dcmconf.model.base import Model
from dcmconf.model.objects import Device, name_key
from dcmconf.model.values import squeeze
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN

M = TypeVar("M", bound=Model)


def load(draft: Draft, source: Source, kind: str, *, prune: bool, other_site: bool) -> None:
    if kind == "dcm4chee":
        site, notes = dcm4chee.read(source)
        draft.notes += notes
    else:
        site = site_reader.read(
            source, document.read_json(source) if kind == "json" else document.read_yaml(source)
        )
    titles = [*site.reserved_titles, *(ae.title for device in site.devices for ae in device.aes)]
    names = [draft.layout.device(device.name) for device in site.devices]
    if prune and not titles and not names:
        raise InvalidInputError(f"--prune needs a file with devices; {source.name} has none.")
    if prune or len(names) + len(titles) > 100:
        draft.load_all()
    draft.places.update(zip(names, site.places, strict=True))
    problems, kept = [], set()
    for device in site.devices:
        try:
            device = _onto_only_connection(draft, device) if device.name in site.short else device
            device = _with_unsaid(draft, device) if prune and kind == "dcm4chee" else device
            kept.add(upsert.put_device(draft, device, exact=prune).dn)
        except DcmconfError as error:
            if error.exit_code > 4:
                raise
            problems.append(str(error))
    raise_all(problems, "nothing was written")
    if site.settings:  # A file that says nothing of them prunes none.
        settings.put(draft, site.settings, exact=prune)
    for title in site.reserved_titles:
        registry.register(draft, title)
    if prune:
        prune_to(draft, kept, titles)
    elif other_site:
        clashes.keep_site_settings(draft, even_none=True)
        clashes.refuse_namesakes(draft, site.devices, reservations=True)


def _with_unsaid(draft: Draft, device: Device) -> Device:
    """Pruning leaves alone what the format cannot say."""
    if not (entry := draft.find_device(device.name)):
        return device
    stored = mapping.read_device(draft.after, entry)

    def completed(new: M, old: M | None) -> M:
        unsaid = dcm4chee.UNSAID[type(new)] if old else ()
        return new.model_copy(update={field: getattr(old, field) for field in unsaid})

    aes = {squeeze(each.title): each for each in stored.aes}
    connections = {name_key(each.name): each for each in stored.connections}
    return completed(device, stored).model_copy(
        update={
            "aes": [completed(each, aes.get(squeeze(each.title))) for each in device.aes],
            "connections": [
                completed(each, connections.get(name_key(each.name))) for each in device.connections
            ],
        }
    )


def _onto_only_connection(draft: Draft, device: Device) -> Device:
    """The short form means the device's only connection, whatever that is called."""
    entry = draft.or_anew(draft.find_device(device.name))
    existing = draft.after.children(entry.dn, schema.CONNECTION) if entry else []
    if len(existing) != 1 or len(device.connections) != 1:
        return device
    connection = device.connections[0].model_copy(update={"name": mapping.read_connection(existing[0]).name})
    aes = [
        ae.model_copy(update={"connections": [connection.name]}) if ae.connections else ae
        for ae in device.aes
    ]
    return device.model_copy(update={"connections": [connection], "aes": aes})


def prune_to(draft: Draft, devices: Collection[DN], titles: Collection[str]) -> None:
    """Remove the other devices, and the reservations that are neither in use nor among `titles`."""
    for entry in draft.after.children(draft.layout.devices, schema.DEVICE):
        if entry.dn not in devices:
            draft.remove(entry.dn)
    reserved = {
        squeeze(entry.text(schema.TITLE)): entry
        for entry in draft.after.children(draft.layout.registry, schema.RESERVATION)
    }
    for title, holders in draft.holders(list(reserved.keys() - set(map(squeeze, titles)))).items():
        if not holders:
            draft.remove(reserved[title].dn)
