"""Orthanc's list of peers: the DicomModalities of its configuration, or the answer of its REST API."""

import re
from bisect import bisect
from collections.abc import Mapping
from typing import Any, NamedTuple

from dcmconf.errors import InvalidInputError
from dcmconf.formats import peer_lists
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.orthanc_text import Configuration, dumped
from dcmconf.formats.peer_lists import Settings
from dcmconf.formats.source import Source
from dcmconf.model import answers, values
from dcmconf.model.answers import Endpoint
from dcmconf.model.links import Party
from dcmconf.model.values import ANY_TITLE, NO_FIXED_HOST, squeeze

SYSTEM, SECTION = "orthanc", "DicomModalities"
OWN_KEYS = ("DicomAet", "DicomPort", SECTION)
# Orthanc demands a port even of a peer that only calls, and nothing of DICOM listens on this one.
NO_PORT = 1
_ARRAY = ("AET", "Host", "Port", "Manufacturer")
_PLACING = ("AET", "Host", "Port", "UseDicomTls")
_SPELLING = {key.lower(): key for key in (*_ARRAY, *_PLACING)}
_ALLOWED = "Echo Store Find FindWorklist Get Move NAction EventReport Transcoding"
_USUAL = {
    "Manufacturer": "Generic",
    "LocalAet": "",
    "Timeout": 0,
    **{f"Allow{each}": True for each in _ALLOWED.split()},
}


def entry_of(node: Any) -> Settings:
    """A peer in the form of an object."""
    if isinstance(node, list):
        return dict(zip(_ARRAY, node, strict=False))
    if not isinstance(node, dict):
        raise InvalidInputError("Expected [AET, host, port], or an object with AET, Host and Port.")
    return {_SPELLING.get(key.lower(), str(key)): value for key, value in node.items()}


def is_tls(entry: Settings) -> bool:
    return str(entry.get("UseDicomTls")).lower() == "true"


def _section(configuration: Configuration) -> str | None:
    """None for the REST API's answer, which is the list itself."""
    top, name = configuration.values, configuration.source.name
    if found := next(
        (key for key in top if key.lower() == SECTION.lower() and isinstance(top[key], dict)), None
    ):
        return str(found)
    if top and all(isinstance(each, dict) and "AET" in each for each in top.values()):
        return None
    raise InvalidInputError(
        f"{name} is a configuration of Orthanc, but has no {SECTION} section and so lists no peers. They may "
        "be in another file of its folder, or in its database: 'dcmconf import http://HOST:8042' reads those."
    )


def _row(place: str, name: str, entry: Settings, variables: list[str]) -> Row:
    title, host, port = (entry.get(key) for key in _ARRAY[:3])
    if not (isinstance(title, str) and isinstance(host, str) and isinstance(port, str | int | float)):
        raise InvalidInputError("It needs an AET, a host and a port.")
    if any(each in f"{title}{host}{port}" for each in variables):
        raise InvalidInputError("It refers to an environment variable that has no default; put the value in.")
    number = values.parse_port(str(port))
    address = Address(values.parse_host(host), number, is_tls(entry))
    if number == NO_PORT:
        address = Address(address.host, None)
    return Row(place, values.parse_title(title), [address], label=values.parse_name(name))


def read(source: Source) -> Listing:
    configuration = Configuration(source)
    top, section = configuration.values, _section(configuration)
    listing = Listing(
        system=SYSTEM, could_list=lambda title, endpoints: bool(endpoints) and title != top.get("DicomAet")
    )
    if top.get("DicomModalitiesInDatabase") is True:
        listing.notes.append(
            f"{source.name}: Orthanc ignores this list, since DicomModalitiesInDatabase is set. "
            "'dcmconf import http://HOST:8042' reads the one that it uses."
        )
    members = configuration.members(section)
    ends = [found.start() for found in re.finditer("\n", configuration.text)]
    for name, node in (top[section] if section else top).items():
        member = members.get(name)
        place = source.at(bisect(ends, member.at) + 1) if member else source.name
        if "://" in source.name:  # Nobody sees the lines of an API's answer.
            place = f"{source.name}/modalities/{name}"
        variables = configuration.variables(member) if member else []
        try:
            entry = entry_of(node)
            row = _row(place, name, entry, variables)
        except InvalidInputError as error:
            listing.problems.append(f"{place}: modality {name!r}: {error}")
            continue
        if variables:
            listing.notes.append(
                f"{place}: took the default of {', '.join(variables)}; Orthanc may have another."
            )
        peer_lists.add(listing, row, name, {key: entry[key] for key in entry if key not in _PLACING}, _USUAL)
    if isinstance(own := top.get("DicomAet"), str):
        listing.note_own(source.name, [own])
    return listing


class Peer(NamedTuple):
    """`endpoints` is empty for one that only calls, from `host`."""

    party: Party
    endpoints: list[Endpoint]
    host: str


def peers(export: Export) -> dict[str, Peer]:
    """By title. Orthanc refuses queries from a caller that it does not know, so those are among them."""
    found = {}
    for party in (Party(device, ae) for device in export.devices for ae in device.aes):
        device, ae = party
        endpoints, problem = answers.endpoints_of(device, ae)
        hosts = [
            each.host for each in device.connections_of(ae) if device.is_installed(each) and each.speaks_dicom
        ]
        if ae.title == ANY_TITLE:
            export.notes.append(f"Left out AE {ANY_TITLE!r} of {device.name!r}: it stands for any title.")
        elif not (endpoints or (hosts and ae.initiator and device.is_installed(ae))):
            export.notes.append(f"Left out AE {ae.title!r}: {problem}.")
        elif not export.own or export.own.ae.title != ae.title:
            usable = [each for each in endpoints if ":" not in each.host]
            if endpoints and not usable:
                export.notes.append(f"Orthanc cannot call AE {ae.title!r}, whose address is of IPv6.")
            found[squeeze(ae.title)] = Peer(party, usable or endpoints, hosts[0])
    return found


def _placed(peer: Peer, endpoint: Endpoint | None) -> Settings:
    where = (endpoint.host, endpoint.port, endpoint.tls) if endpoint else (peer.host, NO_PORT, False)
    return dict(zip(_PLACING, (peer.party.ae.title, *where), strict=True))


def new_entries(export: Export, wanted: list[Peer], taken: tuple[str, ...] = ()) -> dict[str, Settings]:
    """Under the names and with the permissions that they were imported with, if they were."""
    entries: dict[str, Settings] = {}
    unnamed, used = [], set(taken)
    for peer in wanted:
        for name, settings in (peer_lists.kept(SYSTEM, peer.party.ae) or {"": {}}).items():
            settings = dict(settings)
            endpoint = (
                peer_lists.endpoint_for(export, peer.party, peer.endpoints, settings)
                if peer.endpoints
                else None
            )
            settings.pop(peer_lists.PORT, None)
            entry = _placed(peer, endpoint)
            entry |= {key: value for key, value in settings.items() if key not in entry}
            if re.fullmatch(r"[A-Za-z0-9_-]+", name) and name not in used:
                entries[name] = entry
                used.add(name)
            else:
                unnamed.append(entry)
    names = peer_lists.symbolic_names([each["AET"] for each in unnamed], "-", tuple(used))
    if callers := [peer.party.ae.title for peer in wanted if not peer.endpoints]:
        listed = ", ".join(map(repr, callers[:5])) + (" and others" if len(callers) > 5 else "")
        export.notes.append(
            f"Orthanc demands a port of each peer, so those that only call get port {NO_PORT}: {listed}."
        )
    return entries | dict(zip(names, unnamed, strict=True))


def _brought_up_to_date(entry: Settings, peer: Peer) -> Settings:
    host, port = str(entry.get("Host")), str(entry.get("Port"))
    if not peer.endpoints:  # Orthanc may know a port, or an address, that the directory does not.
        is_known = peer.host == NO_FIXED_HOST or peer.host.lower() == host.lower()
        return entry if is_known else {**entry, "Host": peer.host}

    def likeness(each: Endpoint) -> tuple[bool, bool, bool]:
        return each.tls == is_tls(entry), str(each.port) == port, each.host.lower() == host.lower()

    if all(likeness(best := max(peer.endpoints, key=likeness))):
        return entry
    return {**entry, "Host": best.host, "Port": best.port, "UseDicomTls": best.tls}


def reconciled(
    export: Export, present: Mapping[str, Settings], known: Export
) -> tuple[dict[str, Settings], list[str]]:
    """An Orthanc's peers as they should be, and the names of those that `known`, the whole directory, lacks.

    Peers are matched by title, failing that in any letter case, as Orthanc does. Their names and
    permissions stay.
    """
    wanted, every = peers(export), peers(known)
    aliases = {squeeze(alias): title for title, peer in every.items() for alias in peer.party.ae.aliases}
    by_name = {
        name: title for title, peer in wanted.items() for name in peer_lists.kept(SYSTEM, peer.party.ae)
    }
    own = squeeze(export.own.ae.title) if export.own else None
    folded = {title.lower(): title for title in every}
    entries, strangers, listed = dict(present), [], set()
    for name, entry in present.items():
        title = squeeze(str(entry.get("AET")))
        if title not in every and title not in aliases and title.lower() in folded:
            title = folded[title.lower()]
            entry = {**entry, "AET": every[title].party.ae.title}
        successor = wanted.get(by_name.get(name, ""))
        if title not in every and title not in aliases and successor and successor.host == entry.get("Host"):
            title, entry = by_name[name], {**entry, "AET": successor.party.ae.title}  # It has been renamed.
        listed.add(title)
        title = title if title in every else aliases.get(title, title)
        if title in wanted:
            entries[name] = _brought_up_to_date(entry, wanted[title])
        elif title not in every and title != own:
            strangers.append(name)
    missing = [peer for title, peer in wanted.items() if title not in listed]
    return entries | new_entries(export, missing, tuple(entries)), strangers


def _own_settings(export: Export) -> Settings:
    if not export.own:
        return {}
    settings: Settings = {"DicomAet": export.own.ae.title}
    if endpoints := answers.resolve(*export.own).endpoints:
        settings["DicomPort"] = (endpoint := export.first_endpoint(export.own, endpoints)).port
        if endpoint.tls:
            export.notes.append(
                f"AE {export.own.ae.title!r} takes TLS: set DicomTlsEnabled and its certificate in Orthanc."
            )
    return settings


def _edited(
    export: Export, configuration: Configuration, section: str | None, changes: Settings
) -> Configuration:
    members = configuration.members(section)
    for key in [each for each in changes if each in members and configuration.variables(members[each])]:
        export.notes.append(
            f"{configuration.source.name}: {key!r} is written with variables, and is left as it is."
        )
        del changes[key]
    export.notes += [
        f"{configuration.source.name}: {key!r} is now written as an object, without the comment "
        f"that was in it."
        for key in changes
        if key in members and configuration.is_commented_array(members[key])
    ]
    return configuration.with_values(section, changes)


def _fresh(settings: Settings) -> bytes:
    return dumped(settings, 2).encode() + b"\n"


def _is_as_exported(name: str, node: Any) -> bool:
    """It says nothing that is Orthanc's own: no name, and no permission."""
    return tuple(node) == _PLACING and [name] == peer_lists.symbolic_names([str(node["AET"])], "-")


def _merged(export: Export, source: Source) -> bytes:
    """Peers go only if the file, and each of them, is just as an export writes it."""
    configuration = Configuration(source)
    if not isinstance(configuration.values.get(SECTION), dict):
        if configuration.values.get(SECTION):
            raise InvalidInputError(
                f"The {SECTION} of {source.name} is a variable, or no object of peers. The file is "
                f"left as it is."
            )
        configuration = configuration.with_values(None, {SECTION: {}})
    top, nodes = configuration.values, configuration.values[SECTION]
    present = {key: entry_of(node) for key, node in nodes.items()}
    entries, strangers = reconciled(export, present, Export(export.devices, [], [], export.own))
    is_ours = top.keys() <= set(OWN_KEYS) and source.data == _fresh(top)
    is_ours = is_ours and all(_is_as_exported(name, nodes[name]) for name in strangers)
    if strangers:
        verb = "no longer lists" if is_ours else "keeps"
        export.notes.append(
            f"{source.name} {verb} peers that this export does not have: {', '.join(strangers)}."
        )
    if is_ours:
        staying = {key: entry for key, entry in entries.items() if key not in strangers}
        return _fresh({**top, **_own_settings(export), SECTION: staying})
    if top.get("DicomModalitiesInDatabase") is True:
        export.notes.append(
            f"Orthanc ignores the peers in {source.name}, and uses its database; see 'dcmconf push'."
        )
    changes = {key: entry for key, entry in entries.items() if entry != present.get(key)}
    own = {key: value for key, value in _own_settings(export).items() if top.get(key) != value}
    text = _edited(export, _edited(export, configuration, SECTION, changes), None, own).text
    return (text.replace("\n", "\r\n") if b"\r\n" in source.data else text).encode()


def write(export: Export) -> bytes:
    """A configuration that is in the way is kept, and brought up to date."""
    if export.existing:
        return _merged(export, export.existing)
    return _fresh({**_own_settings(export), SECTION: new_entries(export, list(peers(export).values()))})
