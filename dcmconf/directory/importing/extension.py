"""A spreadsheet imports on any server, as far as that can hold it."""

from dcmconf.directory.planning.draft import Draft
from dcmconf.formats.listing import Listing, Route, Row
from dcmconf.tree import schema


def drop_what_is_lacking(draft: Draft, listing: Listing) -> None:
    rows, dropped = listing.rows, list[str]()
    used = {
        schema.FIELD: any(each.fields for each in rows) or any(each.fields for each in listing.routes),
        schema.MAC: any(each.mac for row in rows for each in row.addresses),
        schema.FIXED_ADDRESS: any(each.ip for row in rows for each in row.addresses),
        schema.PEER_SERVICE: any("services" in row.ae for row in rows)
        or any(each.services for each in listing.routes),
    }
    if not any(used.values()) or not (subschema := draft.store.subschema()):
        return
    lacking = {name for name in used if used[name] and name.lower() not in subschema.attributes}
    if schema.FIELD in lacking:
        owners: list[Row | Route] = [*rows, *listing.routes]
        dropped += dict.fromkeys(repr(name) for each in owners for name in each.fields)
        for owner in owners:
            owner.fields = {}
    if schema.MAC in lacking:
        dropped.append("MAC addresses")
        for row in rows:
            row.addresses = [each._replace(mac=None) for each in row.addresses]
    if schema.FIXED_ADDRESS in lacking:
        dropped.append("addresses beside host names")
        for row in rows:
            row.addresses = [each._replace(ip=None) for each in row.addresses]
    if schema.PEER_SERVICE in lacking:
        dropped.append("services")
        for row in rows:
            row.ae.pop("services", None)
        for route in listing.routes:
            route.services = []
    if dropped:
        listing.notes.append(
            "Not stored, since the server lacks dcmconf's extension or has an older one: "
            f"{', '.join(dropped)}. "
            "Restart a 'dcmconf server'; for another, see 'dcmconf schema --help'."
        )


def drop_peer_settings(draft: Draft, groups: list[list[Row]]) -> None:
    rows = [row for group in groups for row in group if any(row.ae.get("peer_settings", {}).values())]
    if (
        rows
        and (subschema := draft.store.subschema())
        and schema.PEER_SETTINGS.lower() not in subschema.attributes
    ):
        for row in rows:
            del row.ae["peer_settings"]
        draft.notes.append(
            "Not stored, since the server lacks dcmconf's extension or has an older one: that system's own "
            "names and settings of its peers."
        )
