"""The DicomModalities section of Orthanc's configuration."""

import json
import re
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.formats import document
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.source import Source
from dcmconf.model import answers, values

SECTION = "DicomModalities"
_ARRAY = ("aet", "host", "port", "manufacturer")


def read(source: Source) -> Listing:
    top = document.read_json(source)
    section = (
        next((value for key, value in top.items() if key.lower() == SECTION.lower()), None)
        if isinstance(top, dict)
        else None
    )
    if not isinstance(section, document.Mapping):
        raise InvalidInputError(f"{source.name} has no {SECTION} section.")
    listing = Listing(could_list=lambda title, endpoints: bool(endpoints) and title != top.get("DicomAet"))
    variables = set(re.findall(r"\$\{\w+", source.text()))  # As written: an escaped $ is only text.
    for name, node in section.items():
        place = source.at(section.line(name))
        try:
            if not isinstance(node, list | dict):
                raise InvalidInputError("Expected [AET, host, port], or an object with AET, Host and Port.")
            fields = (
                dict(zip(_ARRAY, node, strict=False))
                if isinstance(node, list)
                else {key.lower(): value for key, value in node.items()}
            )
            title, host, port = (fields.pop(key, None) for key in _ARRAY[:3])
            if not (isinstance(title, str) and isinstance(host, str) and isinstance(port, str)):
                raise InvalidInputError("It needs an AET, a host and a port.")
            if any(variable in title + host + port for variable in variables):
                raise InvalidInputError("It refers to an environment variable; put the value in.")
            address = Address(
                values.parse_host(host),
                values.parse_port(port),
                str(fields.pop("usedicomtls", "")).lower() == "true",
            )
            listing.rows.append(
                Row(place, values.parse_title(title), [address], label=values.parse_name(name))
            )
        except InvalidInputError as error:
            listing.problems.append(f"{place}: modality {name!r}: {error}")
        else:
            if fields:
                listing.notes.append(
                    f"{place}: the directory has no place for these settings of {name!r}: "
                    f"{', '.join(fields)}."
                )
    if isinstance(own := top.get("DicomAet"), str):
        listing.note_own(source.name, [own])
    return listing


def symbolic_names(titles: list[str], filler: str) -> list[str]:
    """Distinct names of letters, digits and `filler`, whatever the case."""
    names: dict[str, str] = {}
    for title in titles:
        name = stem = re.sub(r"[^A-Za-z0-9]+", filler, title).strip(filler) or "ae"
        number = 1
        while name.lower() in names:
            number += 1
            name = f"{stem}{filler}{number}"
        names[name.lower()] = name
    return list(names.values())


def write(export: Export) -> bytes:
    configuration: dict[str, Any] = {}
    if export.own:
        configuration["DicomAet"] = export.own.ae.title
        if endpoints := answers.resolve(*export.own).endpoints:
            configuration["DicomPort"] = (endpoint := export.first_endpoint(export.own, endpoints)).port
            if endpoint.tls:
                export.notes.append(
                    f"AE {export.own.ae.title!r} takes TLS: "
                    "set DicomTlsEnabled and its certificate in Orthanc."
                )
    acceptors = export.acceptors()
    modalities = configuration[SECTION] = {}
    for name, (party, endpoints) in zip(
        symbolic_names([party.ae.title for party, _ in acceptors], "-"), acceptors, strict=True
    ):
        endpoint = export.first_endpoint(party, endpoints)
        modalities[name] = {
            "AET": party.ae.title,
            "Host": endpoint.host,
            "Port": endpoint.port,
            "UseDicomTls": endpoint.tls,
        }
    # Orthanc expands ${...} in the text before it parses it.
    return json.dumps(configuration, indent=2).replace("$", r"\u0024").encode() + b"\n"
