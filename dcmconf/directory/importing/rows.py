"""Flat lists of AEs into a draft, their rows grouped into devices."""

import logging
import re
from typing import TYPE_CHECKING, Any

from dcmconf.directory.edits import registry, upsert
from dcmconf.directory.importing import clashes, extension, namesakes, retired, routes, site
from dcmconf.directory.importing.addresses import Wiring
from dcmconf.directory.planning.draft import Draft, taken
from dcmconf.directory.reads import inventory, queries
from dcmconf.errors import ConflictError, InvalidInputError, raise_all
from dcmconf.formats import catalog, peer_lists
from dcmconf.formats.listing import Listing, Row
from dcmconf.formats.source import Source
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.values import ANY_TITLE, NO_FIXED_HOST, squeeze
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry

if TYPE_CHECKING:
    from dcmconf.directory.importing import ImportOptions

log = logging.getLogger("dcmconf")


def read(source: Source, kind: str, options: "ImportOptions") -> Listing:
    if catalog.FORMATS[kind].peers:
        return catalog.read_peers(kind, source)
    from dcmconf.formats import spreadsheet

    return spreadsheet.read(
        source,
        workbook=kind == "xlsx",
        mapping=options.get("columns") or {},
        sheet_name=options.get("sheet"),
        all_sheets=options.get("all_sheets", False),
        corrections=options.get("corrections"),
    )


def _distinct(listing: Listing) -> list[Row]:
    first: dict[object, Row] = {}
    live = {squeeze(row.title) for row in listing.rows if not row.is_retired} - {ANY_TITLE}
    for row in listing.rows:
        if row.is_retired and squeeze(row.title) in live:
            listing.notes.append(f"{row.place}: passed over, as it is retired and a live row has its title.")
            continue
        # Each device may have an AE that answers to any title.
        key = (row.name or row.place,) if row.title == ANY_TITLE else squeeze(row.title)
        earlier = first.setdefault(key, row)
        if earlier is row:
            continue
        # Host tables list one peer under several names, perhaps with a port for each service.
        if row.label and row.addresses[0].host.lower() == earlier.addresses[0].host.lower():
            earlier.addresses += [each for each in row.addresses if each not in earlier.addresses]
            earlier.listed |= row.listed
            listing.notes.append(f"{row.place}: {row.label!r} is the same AE as {earlier.label!r}.")
        elif not row.label and routes.is_same_ae(earlier, row):
            routes.add_up(earlier, row)
        else:
            sheet, _, line = earlier.place.rpartition(", ")
            where = line if row.place.startswith(f"{sheet}, ") else earlier.place
            listing.problems.append(f"{row.place}: AE title {row.title!r} is a duplicate of {where}.")
    return list(first.values())


def _hosts(draft: Draft, device: Entry | None) -> set[str]:
    connections = draft.before.children(device.dn, schema.CONNECTION) if device else []
    return {connection.text("dicomHostname").lower() for connection in connections}


def _is_elsewhere(draft: Draft, name: str, host: str) -> bool:
    hosts = _hosts(draft, draft.find_device(name))
    return bool(hosts) and host not in hosts


def _is_at_other_site(draft: Draft, row: Row, name: str, sites: dict[str, set[str]]) -> bool:
    """Sites often use the same private addresses."""
    if not (ours := set(map(name_key, namesakes.sites_of(row)))):
        return False
    theirs = set(sites.get(name_key(name), ()))
    if entry := draft.find_device(name):
        theirs.update(map(name_key, entry.texts(mapping.attribute_of(Device, "institutions"))))
    return bool(theirs) and ours.isdisjoint(theirs)


def _group(draft: Draft, rows: list[Row], conflicts: list[str]) -> dict[str, list[Row]]:
    """Rows by device: by name, else by host."""
    holders = draft.holders([squeeze(row.title) for row in rows])
    by_host = {row.addresses[0].host.lower(): row.name for row in reversed(rows) if row.name}
    groups: dict[str, list[Row]] = {}
    sites: dict[str, set[str]] = {}
    for row in rows:
        sites.setdefault(name_key(row.name or ""), set()).update(map(name_key, namesakes.sites_of(row)))
    for row in rows:
        host = row.addresses[0].host.lower()
        holder = None if row.title == ANY_TITLE else next(iter(holders[squeeze(row.title)]), None)
        is_same = holder and (
            host in _hosts(draft, draft.get(holder.dn.parent)) or (row.label and draft.forced)
        )
        if holder and is_same and not row.name:
            row.name = holder.dn.parent.name
        elif row.label and not row.name and not holder and _is_elsewhere(draft, row.label, host):
            conflicts.append(f"{row.place}: the name {row.label!r} is taken by a device on another host.")
            continue
        unnamed = row.title if host == NO_FIXED_HOST else by_host.get(host) or host[:128]
        if not (row.name or row.label) and _is_at_other_site(draft, row, unnamed, sites):
            unnamed = f"{host[:60]} ({namesakes.sites_of(row)[0][:60]})"
            draft.notes.append(f"{row.place}: another site has this host too, so it is named {unnamed!r}.")
        row.name = row.name or row.label or unnamed
        sites.setdefault(name_key(row.name), set()).update(map(name_key, namesakes.sites_of(row)))
        if holder and name_key(holder.dn.parent.name) != name_key(row.name):
            advice = (
                "say --force to take this address"
                if row.label
                else "give the row its name, or rename it first"
            )
            conflicts.append(f"{row.place}: {taken(row.title, holder)} If that is the same device, {advice}.")
        else:
            groups.setdefault(name_key(row.name), []).append(row)
    return groups


def _device_fields(rows: list[Row], problems: list[str]) -> dict[str, Any]:
    """What the rows say of their device. A row that contradicts an earlier one is taken out."""
    if len({row.device["description"] for row in rows if "description" in row.device}) > 1:
        for row in rows:  # Remarks that differ from row to row are about the AEs.
            if "description" in row.device:
                row.ae.setdefault("description", row.device.pop("description"))
    if len({row.device["installed"] for row in rows if "installed" in row.device}) > 1:
        for row in rows:  # Only some of its AEs are retired.
            if row.device.get("installed") is False:
                row.ae.setdefault("installed", row.device.pop("installed"))
    fields: dict[str, Any] = {}
    macs: dict[tuple[str, int | None], tuple[str, Row]] = {}
    for row in list(rows):
        for address in row.addresses:
            key = address.host.lower(), address.port
            if address.mac and (first := macs.setdefault(key, (address.mac, row)))[0] != address.mac:
                problems.append(
                    f"{row.place}: {address.host} has the MAC address {first[0]} in {first[1].place}."
                )
                rows.remove(row)
                break
    for row in list(rows):
        differing = [
            name
            for name, value in row.device.items()
            if not isinstance(value, list) and str(fields.get(name, value)).lower() != str(value).lower()
        ]
        if differing:
            problems.append(
                f"{row.place}: device {row.name!r} has the {differing[0]} {fields[differing[0]]!r} in "
                "an earlier row."
            )
            rows.remove(row)
            continue
        for name, value in row.device.items():
            fields[name] = (
                list(dict.fromkeys([*(fields.get(name) or ()), *value]))
                if isinstance(value, list)
                else fields.get(name, value)
            )
        for name, text in row.fields.items():
            own = fields.setdefault("fields", {})
            name = next((each for each in own if name_key(each) == name_key(name)), name)
            own[name] = routes.joined(own.get(name), text) if text else own.get(name, "")
    return fields


def _put(draft: Draft, rows: list[Row], fields: dict[str, Any]) -> Device:
    name = rows[0].name or ""
    entry = draft.or_anew(draft.find_device(name))
    stored = mapping.read_device(draft.after, entry) if entry else None
    if (sites := [row.site for row in rows if row.site]) and not (stored and stored.institutions):
        fields = {"institutions": sites, **fields}
    wiring = Wiring(stored, rows)
    wired = [(row, wiring.wire(row)) for row in rows]
    draft.places[draft.layout.device(name)] = rows[0].place
    dn = upsert.put_device(draft, device := Device(name=name, **fields)).dn
    # A connection that goes by its address has a new name once that has changed.
    renamed = {
        old: mapping.read_connection(upsert.put_connection(draft, dn, each)).name
        for old, each in wiring.changed.items()
    }
    aes = []
    for row, connections in wired:
        known = wiring.aes.get(squeeze(row.title))
        aes.append(
            NetworkAE(
                title=known.title if known else row.title,
                connections=[renamed.get(each, each) for each in connections],
                **row.ae,
            )
        )
        upsert.put_ae(draft, dn, aes[-1])
    used = [wiring.connections[each] for _, names in wired for each in names]
    return device.model_copy(update={"aes": aes, "connections": used})


def _prune(draft: Draft, listing: Listing) -> None:
    kept = {squeeze(row.title) for row in listing.rows} | listing.spared
    kept |= {squeeze(title) for route in listing.routes for title in (route.calling, route.called)}
    if listing.could_list:  # Such a format has no reservations either.
        kept |= {squeeze(each.title) for each in registry.titles(draft.store) if each.device is None}
        summaries = inventory.aes(draft.store)
        kept |= {
            squeeze(each.title) for each in summaries if not listing.could_list(each.title, each.endpoints)
        }
    aes = [entry for entry in draft.after if entry.is_a(schema.AE)]
    for entry in aes:
        if kept.isdisjoint(queries.titles_of(entry)):
            draft.remove(entry.dn)
    # A list of AEs says nothing about devices that have none.
    emptied = {entry.dn.parent for entry in aes} - {
        entry.dn.parent for entry in aes if entry.dn in draft.after
    }
    site.prune_to(draft, {entry.dn for entry in draft.after.children(draft.layout.devices)} - emptied, kept)


def _by_row(problem: str) -> tuple[str, int]:
    found = re.match(r"(.*?), (?:row|line) (\d+)[,:]", problem)
    return (found[1], int(found[2])) if found else ("", 0)


def load(
    draft: Draft,
    listing: Listing,
    *,
    prune: bool = False,
    skip_invalid: bool = False,
    other_site: bool = False,
) -> None:
    listing.rows, is_empty = _distinct(listing), not listing.rows
    if prune or len(listing.rows) + len(listing.routes) > 30:
        draft.load_all()
    conflicts: list[str] = []
    if listing.memory:
        from dcmconf.directory.importing import edited

        conflicts += edited.keep_only_edits(draft, listing, listing.memory, prune=prune)
    retired.compare_with_holders(draft, listing)
    extension.drop_what_is_lacking(draft, listing)
    rows = [*listing.rows, *routes.rows_for_strangers(draft, listing)]
    placed = [row for row in rows if row.addresses]
    namesakes.tell_apart(
        draft,
        placed,
        from_directory=not (prune or other_site or draft.forced),
        is_export=bool(listing.memory),
    )
    by_name = _group(draft, placed, conflicts)
    names = set(by_name)
    groups = [group for each in by_name.values() for group in retired.set_apart(draft, each, names)]
    fields = [_device_fields(group, listing.problems) for group in groups]
    problems = sorted([*listing.problems, *conflicts], key=_by_row)
    # Pruning would delete the devices of the rows that are skipped.
    if problems and (prune or not skip_invalid):
        for note in listing.notes:
            log.warning("Note: %s", note)
        hint = "--prune cannot skip rows" if prune else "--skip-invalid imports the other rows"
        if skip_invalid and len(problems) == 1:
            problems[0] += f" ({hint}.)"
        raise_all(
            problems,
            f"nothing was written ({hint})",
            InvalidInputError if listing.problems else ConflictError,
        )
    if prune and is_empty:
        raise InvalidInputError("--prune needs a file with at least one AE.")
    draft.notes += [*listing.notes, *(f"Skipped {problem}" for problem in problems)]
    for row in (row for group in groups for row in group if listing.system):
        row.ae["peer_settings"] = {listing.system: peer_lists.to_keep(listing.system or "", row)}
    extension.drop_peer_settings(draft, groups)
    devices = [_put(draft, group, each) for group, each in zip(groups, fields, strict=True)]
    for row in rows:
        if not row.addresses:
            registry.register(draft, row.title)
            if row.name or row.device or row.ae or row.fields or " " in row.title:
                draft.notes.append(f"{row.place}: with no address, only the title {row.title!r} is kept.")
    routes.add(draft, listing.routes)
    if prune:
        _prune(draft, listing)
    elif other_site:
        clashes.refuse_namesakes(draft, devices, reservations=True)
