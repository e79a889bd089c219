"""Peers one to a line: Conquest's acrnema.map, and the ae.properties of dcm4che's tools."""

import re
from collections.abc import Iterator

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.formats import peer_lists
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.source import Source
from dcmconf.model import answers, values
from dcmconf.model.answers import Endpoint

MAX_SIZE = 16 * files.MEGABYTE
_NOT_FOR_CONQUEST = re.compile(r"[ #;*]|//")  # It has no quotes, and these begin a comment or a pattern.
_MAX_HOST = 127  # Conquest does not check that one fits its buffer.
_ESCAPES = {"t": "\t", "n": "\n", "r": "\r", "f": "\f"}


def _text(source: Source) -> str:
    files.require_size(len(source.data), MAX_SIZE, source.name)
    return source.text()


def _suits_conquest(title: str, endpoints: list[Endpoint]) -> bool:
    return not _NOT_FOR_CONQUEST.search(title) and any(not each.tls for each in endpoints)


def read_conquest(source: Source) -> Listing:
    listing = Listing(system="conquest", could_list=_suits_conquest)
    text = re.sub(
        r"(?s)/\*.*?(?:\*/|\Z)|(?://|[#;])[^\n]*",
        lambda found: "\n" * found[0].count("\n") or " ",
        _text(source),
    )
    for number, line in enumerate(text.split("\n"), 1):
        place, words = source.at(number), line.split()
        if words and words[0].endswith("*"):
            listing.notes.append(f"{place}: passed over, as {words[0]!r} is a pattern and no AE.")
        elif words:
            try:
                if len(words) not in (3, 4):
                    raise InvalidInputError("Expected a title, a host, a port and perhaps a compression.")
                address = Address(values.parse_host(words[1]), values.parse_port(words[2]), False)
                row = Row(place, values.parse_title(words[0]), [address], label=words[0])
            except InvalidInputError as error:
                listing.problems.append(f"{place}: {error}")
            else:
                peer_lists.add(listing, row, "", {"compression": [*words, "un"][3]}, {"compression": "un"})
    return listing


def write_conquest(export: Export) -> bytes:
    """By convention the server's own AE comes first."""
    own, lines = export.own, []
    export.own = None
    nodes = sorted(
        peer_lists.nodes(export, "conquest", tls=False),
        key=lambda each: not own or each[1].ae.title != own.ae.title,
    )
    for _, (_, ae), endpoint, settings in nodes:
        compression = str(settings.get("compression", "un"))
        if _NOT_FOR_CONQUEST.search(ae.title) or not ae.title.isprintable() or len(endpoint.host) > _MAX_HOST:
            export.notes.append(f"Left out AE {ae.title!r}: Conquest cannot read such a title or host.")
        else:
            compression = compression if re.fullmatch(r"[A-Za-z0-9]{1,15}", compression) else "un"
            lines.append(f"{ae.title:<16} {endpoint.host:<30} {endpoint.port:<5} {compression}")
    return "\n".join(["/* AE title, host, port, compression */", *lines, ""]).encode()


def _properties(text: str) -> Iterator[tuple[int, str, str]]:
    """As java.util.Properties reads them."""

    def unescaped(part: str) -> str:
        return re.sub(
            r"\\(?:u([0-9a-fA-F]{4})|(.))",
            lambda found: chr(int(found[1], 16)) if found[1] else _ESCAPES.get(found[2], found[2]),
            part,
        )

    pending, first = list[str](), 0
    for number, line in enumerate([*(each.lstrip() for each in text.split("\n")), ""], 1):
        if not pending and (not line or line[0] in "#!"):
            continue
        first = first if pending else number
        goes_on = (len(line) - len(line.rstrip("\\"))) % 2
        pending.append(line[:-1] if goes_on else line)
        if not goes_on and (found := re.match(r"((?:[^\\=:\s]|\\.)*+)\s*[=:]?\s*(.*)", "".join(pending))):
            yield first, unescaped(found[1]), unescaped(found[2]).strip()
            pending = []


def read_properties(source: Source) -> Listing:
    listing = Listing(could_list=lambda _, endpoints: any(":" not in each.host for each in endpoints))
    for number, title, value in {each[1]: each for each in _properties(_text(source))}.values():
        place, (host, *rest) = source.at(number), value.split(":")
        try:
            if not rest:
                raise InvalidInputError("Expected 'TITLE=host:port', as in dcm4che's ae.properties.")
            suites = tuple(map(values.parse_code, rest[1:]))
            address = Address(
                values.parse_host(host), values.parse_port(rest[0]), bool(suites), suites=suites
            )
            listing.rows.append(Row(place, values.parse_title(title), [address], label=title.strip()))
        except InvalidInputError as error:
            listing.problems.append(f"{place}: {error}")
    return listing


def write_properties(export: Export) -> bytes:
    lines = ["# AE title=host:port[:cipher suite...]"]
    for party, endpoints in export.acceptors():
        if not (usable := [each for each in endpoints if ":" not in each.host]):
            export.notes.append(f"Left out AE {party.ae.title!r}: this format cannot hold an IPv6 address.")
            continue
        endpoint = export.first_endpoint(party, usable)
        suites = answers.suites_of(*party, endpoint.port) if endpoint.tls else []
        key, *parts = (
            re.sub(r"[^A-Za-z0-9_.-]", lambda found: f"\\u{min(ord(found[0]), 0xFFFD):04x}", each)
            for each in (party.ae.title, endpoint.host, str(endpoint.port), *suites)
        )
        lines.append(f"{key}={':'.join(parts)}")
    return "\n".join([*lines, ""]).encode()
