"""Who sends to whom, from several rows for one AE or from a sheet of routes."""

from typing import Any

from dcmconf.directory.edits import peers, upsert
from dcmconf.directory.importing.namesakes import sites_of
from dcmconf.directory.planning.draft import Draft
from dcmconf.formats.listing import Address, Listing, Route, Row
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.values import NO_FIXED_HOST, squeeze
from dcmconf.tree import mapping


def joined(one: str | None, other: str) -> str:
    """Where rows differ in an own field, it holds what each says."""
    if not one or f"; {other}; " in f"; {one}; ":
        return one or other
    return f"{one}; {other}"


def is_same_ae(earlier: Row, row: Row) -> bool:
    """Nothing that both rows state may differ, but for peers and ports."""

    def agree(one: list[str], other: list[str]) -> bool:
        return not (one and other) or not set(map(name_key, one)).isdisjoint(map(name_key, other))

    def stated(each: Row) -> list[list[str]]:
        names = [each.name, each.device.get("serial_number")]
        return [
            *([name] if name else [] for name in names),
            sites_of(each),
            [one.host for one in each.addresses],
        ]

    return all(map(agree, stated(earlier), stated(row)))


def add_up(earlier: Row, row: Row) -> None:
    earlier.name = earlier.name or row.name
    known = [each[:2] for each in earlier.addresses]
    earlier.addresses += [
        each for each in row.addresses if each[:2] not in known and (each.port or not known)
    ]
    for ours, theirs in ((earlier.device, row.device), (earlier.ae, row.ae)):
        for name, value in theirs.items():
            if name == "services":
                for title, named in value.items():
                    before = ours.setdefault(name, {}).get(title, [])
                    ours[name] = {**ours[name], title: list(dict.fromkeys([*before, *named]))}
            elif isinstance(value, list):
                ours[name] = [
                    *ours.get(name, ()),
                    *(each for each in value if each not in ours.get(name, ())),
                ]
            else:
                ours[name] = (
                    joined(ours.get(name), value) if isinstance(value, str) else ours.get(name, value)
                )
    for name, text in row.fields.items():
        earlier.fields[name] = joined(earlier.fields.get(name), text)


def rows_for_strangers(draft: Draft, listing: Listing) -> list[Row]:
    """For the AEs that only a route names. A called one needs an address."""
    titles = [squeeze(title) for route in listing.routes for title in (route.calling, route.called)]
    known = {title for title, found in draft.holders(titles).items() if found}
    known |= {squeeze(row.title) for row in listing.rows if row.addresses}
    rows, absent = [], listing.skipped - known
    for route in listing.routes:
        if title := next((each for each in (route.calling, route.called) if squeeze(each) in absent), None):
            listing.notes.append(f"{route.place}: passed over, as the row of {title!r} is skipped.")
    listing.routes = [
        each for each in listing.routes if absent.isdisjoint(map(squeeze, (each.calling, each.called)))
    ]
    for route in listing.routes:
        if route.addresses and squeeze(route.called) not in known:
            known.add(squeeze(route.called))
            rows.append(Row(route.place, route.called, list(route.addresses), label=route.called))
    for route in listing.routes:
        if squeeze(route.calling) not in known:
            known.add(squeeze(route.calling))
            nowhere = [Address(NO_FIXED_HOST, None)]
            rows.append(Row(route.place, route.calling, nowhere, label=route.calling, ae={"acceptor": False}))
            listing.notes.append(
                f"{route.place}: {route.calling!r} is new, and is added with no fixed address."
            )
    return rows


def add(draft: Draft, routes: list[Route]) -> None:
    """A route's own columns become fields of the calling device, with the called title in their names."""
    holders = draft.holders([squeeze(title) for route in routes for title in (route.calling, route.called)])

    def device_of(title: str) -> Device | None:
        entry = next((draft.get(ae.dn.parent) for ae in holders[squeeze(title)]), None)
        return mapping.read_device(draft.after, entry) if entry else None

    fields: dict[str, dict[str, str]] = {}
    for route in routes:
        if not (device := device_of(route.calling)):
            continue  # Its row is skipped, which has been said.
        ae = device.ae(route.calling)
        services = list(dict.fromkeys([*ae.services.get(route.called, ()), *route.services]))
        stated: dict[str, Any] = {"services": {route.called: services}} if services else {}
        changed = NetworkAE(title=ae.title, preferred_called=[*ae.preferred_called, route.called], **stated)
        upsert.put_ae(draft, holders[squeeze(route.calling)][0].dn.parent, changed)
        own = fields.setdefault(device.name, {})
        for name, text in route.fields.items():
            label = f"{name[:100]} ({route.called.replace('=', '-')})"
            own[label] = joined(own.get(label), text)
        if called := device_of(route.called):
            _note_other_address(draft, route, called)
    for name, own in fields.items():
        if own:
            upsert.put_device(draft, Device(name=name, fields=own))
    peers.note_unknown(draft, list(dict.fromkeys(route.called for route in routes)))


def _note_other_address(draft: Draft, route: Route, called: Device) -> None:
    connections = called.connections_of(called.ae(route.called))
    for address in route.addresses:
        if not any(
            each.host.lower() == address.host.lower() and address.port in (None, each.port)
            for each in connections
        ):
            draft.notes.append(
                f"{route.place}: the route has {route.called!r} at {address.host}, port "
                f"{address.port or 'none'}; it "
                f"stays at {', '.join(each.address for each in connections)}."
            )
