"""The node lists of viewers: Weasis's dicomNodes.xml, and the DICOMNodes.plist of Horos and OsiriX."""

import plistlib
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.formats import peer_lists
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.source import Source
from dcmconf.model import values

MAX_SIZE = 16 * files.MEGABYTE
_WEASIS = {"type": "DICOM", "usageType": "BOTH", "tsuid": "NONE"}
_HOROS = {"QR": True, "Send": True, "Activated": True, "retrieveMode": 0, "TransferSyntax": 0}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


class _Node(NamedTuple):
    name: Any
    title: Any
    host: Any
    port: Any
    tls: bool | None
    settings: dict[str, Any]


def _add(listing: Listing, source: Source, nodes: Mapping[int, _Node], usual: Mapping[str, Any]) -> None:
    names = Counter(str(each.name or "").strip().lower() for each in nodes.values())
    for number, node in nodes.items():
        place, name = source.at(number, "node"), str(node.name or "").strip()
        try:
            if not (isinstance(node.title, str) and isinstance(node.host, str)):
                raise InvalidInputError("It needs an AE title and a host.")
            address = Address(values.parse_host(node.host), values.parse_port(str(node.port)), node.tls)
            is_name = (
                name
                and names[name.lower()] == 1
                and name.isprintable()
                and len(name.encode()) <= values.MAX_NAME
            )
            title = values.parse_title(node.title)
            row = Row(place, title, [address], label=values.parse_name(name) if is_name else title)
        except InvalidInputError as error:
            listing.problems.append(f"{place}: {error}")
        else:
            peer_lists.add(listing, row, name, node.settings, usual)


def _xml_text(source: Source) -> str:
    files.require_size(len(source.data), MAX_SIZE, source.name)
    return re.sub(r"\A\s*<\?xml[^>]*\?>", "", source.text())  # It is decoded already.


def read_weasis(source: Source) -> Listing:
    from defusedxml import ElementTree as Defused

    try:
        root = Defused.fromstring(_xml_text(source))
    except (ElementTree.ParseError, ValueError) as error:
        if isinstance(error, InvalidInputError):
            raise
        raise InvalidInputError(f"{source.name} is not valid XML: {error}.") from None
    if root.tag != "nodes":
        raise InvalidInputError(f"{source.name} is no list of Weasis, which begins with <nodes>.")
    listing, nodes = Listing(system="weasis", could_list=peer_lists.could_list(tls=False)), {}
    for number, element in enumerate(root.findall("node"), 1):
        rest = dict(element.attrib)
        if rest.get("type", "DICOM") not in ("DICOM", "PRINTER"):
            what = "a web service" if rest["type"] == "WEB" else "the viewer itself"
            listing.notes.append(f"{source.at(number, 'node')}: passed over, as it is {what}.")
            continue
        given = (rest.pop(key, None) for key in ("description", "aeTitle", "hostname"))
        nodes[number] = _Node._make([*given, rest.pop("port", 104), False, rest])
        rest.pop("type", None)  # Weasis passes over a node whose type is not that of its file.
    _add(listing, source, nodes, _WEASIS)
    return listing


def write_weasis(export: Export) -> bytes:
    root = ElementTree.Element("nodes")
    for name, party, endpoint, settings in peer_lists.nodes(export, "weasis", tls=False):
        own = {
            "description": name,
            "aeTitle": party.ae.title,
            "hostname": endpoint.host,
            "port": endpoint.port,
        }
        attributes = {**own, **_WEASIS, **settings, **own}
        safe = {
            key: _UNPRINTABLE.sub(" ", str(each)) for key, each in attributes.items() if key.isidentifier()
        }
        ElementTree.SubElement(root, "node", safe)
    ElementTree.indent(root)
    return (
        b'<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode").encode() + b"\n"
    )


def read_horos(source: Source) -> Listing:
    files.require_size(len(source.data), MAX_SIZE, source.name)
    is_binary = source.data.startswith(b"bplist")
    data = source.data if is_binary else _xml_text(source).encode()
    try:
        top = plistlib.loads(data, fmt=plistlib.FMT_BINARY if is_binary else plistlib.FMT_XML)
    except (ValueError, ExpatError, LookupError, AttributeError, RecursionError, TypeError) as error:
        raise InvalidInputError(f"{source.name} is not a valid property list: {error}.") from None
    listed = top.get("SERVERS") if isinstance(top, dict) else top  # The viewer's preferences have it there.
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InvalidInputError(
            f"{source.name} is a property list, but not the DICOM nodes of Horos or OsiriX."
        )
    listing, nodes = Listing(system="horos", could_list=peer_lists.could_list(tls=True)), {}
    for number, node in enumerate(listed, 1):
        rest = {str(key): each for key, each in node.items() if isinstance(each, str | int | float)}
        given = (rest.pop(key, None) for key in ("Description", "AETitle", "Address", "Port"))
        is_tls = re.match("[YyTt1-9]", str(rest.pop("TLSEnabled", "")).strip())  # As Cocoa reads a flag.
        nodes[number] = _Node._make([*given, bool(is_tls), rest])
        if lists := [str(key) for key, each in node.items() if isinstance(each, list | dict) and each]:
            listing.notes.append(f"{source.at(number, 'node')}: not kept: {', '.join(lists)}.")
    _add(listing, source, nodes, _HOROS)
    return listing


def write_horos(export: Export) -> bytes:
    nodes = []
    for name, party, endpoint, settings in peer_lists.nodes(export, "horos", tls=True):
        own = {
            "Description": name,
            "AETitle": party.ae.title,
            "Address": endpoint.host,
            "Port": endpoint.port,
        }
        node = {**_HOROS, **settings, **own, "TLSEnabled": endpoint.tls}
        nodes.append(
            {
                _UNPRINTABLE.sub(" ", key): _UNPRINTABLE.sub(" ", each) if isinstance(each, str) else each
                for key, each in node.items()
                if isinstance(each, str | float) or (isinstance(each, int) and abs(each) < 1 << 63)
            }
        )
    return plistlib.dumps(nodes)
