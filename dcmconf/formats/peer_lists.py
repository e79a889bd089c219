"""What other systems' lists of peers share: their own names and settings for an AE are kept with it.

An AE's `peer_settings` holds them for each kind of system, as the JSON of {name: {setting: value}}.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Listing, Row
from dcmconf.model import values
from dcmconf.model.answers import Endpoint
from dcmconf.model.links import Party
from dcmconf.model.objects import NetworkAE

Settings = dict[str, Any]
PORT = "dcmconf port"  # Where an AE has several names, which of its ports each is for.
_SECRET = re.compile(r"pass(word|code|phrase)|secret|token", re.IGNORECASE)


def symbolic_names(titles: list[str], filler: str, taken: tuple[str, ...] = ()) -> list[str]:
    """Distinct names of letters, digits and `filler`, whatever the case."""
    used, names = set(map(str.lower, taken)), []
    for title in titles:
        name = stem = re.sub(r"[^A-Za-z0-9]+", filler, title).strip(filler) or "ae"
        number = 1
        while name.lower() in used:
            number += 1
            name = f"{stem}{filler}{number}"
        used.add(name.lower())
        names.append(name)
    return names


def add(listing: Listing, row: Row, name: str, settings: Mapping[str, Any], usual: Mapping[str, Any]) -> None:
    """A row, with those of the system's settings for it that are not `usual`."""
    secrets = [key for key, value in settings.items() if _SECRET.search(key) and value]
    listing.notes += [
        f"{row.place}: its {key} is left out, since many read the directory." for key in secrets
    ]
    row.listed[name] = {
        key: value
        for key, value in settings.items()
        if not _SECRET.search(key) and (key not in usual or usual[key] != value)
    }
    row.listed[name][PORT] = row.addresses[0].port
    listing.rows.append(row)


def to_keep(system: str, row: Row) -> str:
    """Empty where an export would write just that anyway."""
    listed = row.listed
    if len(listed) == 1:
        ((name, settings),) = listed.items()
        listed = {name: {key: value for key, value in settings.items() if key != PORT}}
        usual = (
            symbolic_names([row.title], "-")
            if system == "orthanc"
            else [row.name, f"{row.name} ({row.title})", ""]
        )
        if name in usual and not listed[name]:
            return ""
    if len(text := json.dumps(listed, sort_keys=True)) > values.MAX_TEXT:
        raise InvalidInputError(f"{row.place}: its settings are longer than the limit of {values.MAX_TEXT}.")
    return text


def kept(system: str, ae: NetworkAE) -> dict[str, Settings]:
    """Anyone may have written them, so what is not of their form counts as none."""
    try:
        found = json.loads(ae.peer_settings.get(system, "{}"))
    except (ValueError, RecursionError):
        return {}
    return (
        {name: each for name, each in found.items() if isinstance(each, dict)}
        if isinstance(found, dict)
        else {}
    )


def endpoint_for(export: Export, party: Party, endpoints: list[Endpoint], settings: Settings) -> Endpoint:
    """Takes the mark of its port out of `settings`."""
    port = settings.pop(PORT, None)
    return next((each for each in endpoints if each.port == port), None) or export.first_endpoint(
        party, endpoints
    )


def nodes(export: Export, system: str, *, tls: bool) -> Iterator[tuple[str, Party, Endpoint, Settings]]:
    """Each acceptor with its name there, for a system that has `tls` or not."""
    for party, endpoints in export.acceptors():
        device, ae = party
        if not (usable := [each for each in endpoints if tls or not each.tls]):
            export.notes.append(f"Left out AE {ae.title!r}: it takes TLS only, which this format cannot say.")
            continue
        usual = device.name if len(device.aes) == 1 else f"{device.name} ({ae.title})"
        for name, settings in (kept(system, ae) or {usual: {}}).items():
            yield name or usual, party, endpoint_for(export, party, usable, settings), settings


def could_list(*, tls: bool) -> Callable[[str, list[Endpoint]], bool]:
    return lambda title, endpoints: any(tls or not each.tls for each in endpoints)
