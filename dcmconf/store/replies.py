"""Decodes a server's replies (RFC 4511 4.1.9, 4.5.2).

ldap3 spends nine tenths of a large search on this. Only what dcmconf asks for is understood;
anything else, and anything malformed, is an UnreachableError.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values

MAX_MESSAGE = 64 << 20
PAGED_RESULTS, SYNC_DONE = "1.2.840.113556.1.4.319", "1.3.6.1.4.1.4203.1.9.1.3"
_SEQUENCE, _ENTRY, _REFERENCE, _REFERRAL, _CONTROLS = 0x30, 0x64, 0x73, 0xA3, 0xA0
_BOOLEAN, _SET, _INTERMEDIATE, _RESPONSE_VALUE, _SYNC_ID_SET = 0x01, 0x31, 0x79, 0x81, 0xA3
_RESULTS = (0x65, 0x67, 0x69, 0x6B, 0x6D, 0x78)
_PLAIN_SUCCESS = b"\x0a\x01\x00\x04\x00\x04\x00"
# An entry's message up to its DN, where the ID takes two bytes and the DN fewer than 256.
_USUAL_ENTRY = re.compile(
    rb"\x30(?:\x82..|\x81.|[\0-\x7f])\x02\x02(..)\x64(?:\x82..|\x81.|[\0-\x7f])\x04(?:\x81.|[\0-\x7f])",
    re.DOTALL,
)
_MAX_KNOWN, _MAX_KNOWN_SIZE = 4096, 2048


class Result(NamedTuple):
    code: int
    matched: str
    message: str
    referrals: list[str]
    cookie: bytes
    told_deletions: bool = False  # RFC 4533 3.3.2: not what is still there, but what has gone


class IdSet(NamedTuple):
    """The entryUUIDs that one message of a synchronization lists (RFC 4533 2.5)."""

    uuids: list[bytes]


class Reference(NamedTuple):
    """Part of the answer lies on another server."""

    urls: list[str]


class Answer(NamedTuple):
    entries: list[Entry]
    references: list[Reference]
    result: Result
    uuids: Sequence[bytes] = ()


Reply = Entry | Reference | IdSet | Result


def _span(data: bytes, position: int, limit: int) -> tuple[int, int]:
    """Where the content of the element at `position` starts and ends."""
    length, start = data[position + 1], position + 2
    if length == 0x82:  # The usual long form.
        length, start = data[start] << 8 | data[start + 1], start + 2
    elif length > 0x7F:
        if not 0x80 < length <= 0x84:
            raise ValueError("bad length")
        start += length - 0x80
        length = int.from_bytes(data[position + 2 : start])
    if start + length > limit:
        raise ValueError("an element overruns its parent")
    return start, start + length


def _elements(data: bytes) -> list[tuple[int, bytes]]:
    found, position = [], 0
    while position < len(data):
        start, end = _span(data, position, len(data))
        found.append((data[position], data[start:end]))
        position = end
    return found


def _urls(data: bytes) -> list[str]:
    return [url.decode() for _, url in _elements(data)]


def _result(body: bytes, trailer: bytes) -> Result:
    if body == _PLAIN_SUCCESS and not trailer:
        return Result(0, "", "", [], b"")
    (_, code), (_, matched), (_, message), *rest = _elements(body)
    cookie, told_deletions = b"", False
    for _, control in _elements(dict(_elements(trailer)).get(_CONTROLS, b"")):
        parts = _elements(control)
        if parts[0][1] == PAGED_RESULTS.encode():
            cookie = _elements(_elements(parts[-1][1])[0][1])[1][1]
        elif parts[0][1] == SYNC_DONE.encode():
            told_deletions = any(dict(_elements(_elements(parts[-1][1])[0][1])).get(_BOOLEAN, b""))
    referrals = _urls(dict(rest).get(_REFERRAL, b""))
    return Result(
        int.from_bytes(code[:4]),
        matched.decode(errors="replace"),
        message.decode(errors="replace"),
        referrals,
        cookie,
        told_deletions,
    )


def _id_set(body: bytes) -> IdSet:
    choice = dict(_elements(dict(_elements(body)).get(_RESPONSE_VALUE, b"")))
    listed = dict(_elements(choice.get(_SYNC_ID_SET, b""))).get(_SET, b"")
    return IdSet([uuid for _, uuid in _elements(listed)])


@lru_cache(maxsize=1024)
def _name(encoded: bytes) -> str:
    return schema.spell(encoded.decode())


def malformed(reason: object) -> UnreachableError:
    return UnreachableError(f"its reply is not LDAP ({reason})")


def message_end(data: bytes, position: int) -> int | None:
    """Where the message at `position` ends, once enough of it is there to tell."""
    if len(data) - position < 7:  # No message is shorter.
        return None
    try:
        if data[position] != _SEQUENCE:
            raise ValueError("no message starts like this")
        return _span(data, position, position + MAX_MESSAGE)[1]
    except ValueError as error:
        raise malformed(error) from None


class Decoder:
    def __init__(self) -> None:
        # Object classes, roles and transfer syntaxes recur in most entries: decode and store each once.
        self._known: dict[bytes, tuple[str, Values]] = {}
        # So do whole capabilities, in the AEs of an archive and in scanners of one make.
        self._alike: dict[bytes, dict[str, Values]] = {}

    def decode(self, data: bytes, position: int, limit: int) -> tuple[int, Reply]:
        """The ID and content of the message that fills `data[position:limit]`."""
        try:
            if (head := _USUAL_ENTRY.match(data, position, limit)) and (
                end := (start := head.end()) + data[start - 1]
            ) < limit:
                return int.from_bytes(head[1]), self._entry(data, start, end, limit)
            start, position = _span(data, _span(data, position, limit)[0], limit)
            number, tag = int.from_bytes(data[start:position][:8]), data[position]
            start, end = _span(data, position, limit)
            if tag == _ENTRY:
                return number, self._entry(data, *_span(data, start, end), end)
            if tag == _REFERENCE:
                return number, Reference(_urls(data[start:end]))
            if tag == _INTERMEDIATE:
                return number, _id_set(data[start:end])
            if tag in _RESULTS:
                return number, _result(data[start:end], data[end:limit])
            raise ValueError(f"unexpected operation {tag:#x}")
        except (ValueError, IndexError, InvalidInputError) as error:
            raise malformed(error) from None

    def _entry(self, data: bytes, start: int, position: int, limit: int) -> Entry:
        """The DN lies between `start` and `position`, and the attributes follow."""
        dn = DN.parse(data[start:position].decode())
        if known := self._alike.get(encoded := data[position:limit]):
            return Entry(dn, known)
        attributes = self._attributes(data, *_span(data, position, limit))
        if "dicomSOPClass" in attributes and len(encoded) < _MAX_KNOWN_SIZE:
            if len(self._alike) > _MAX_KNOWN:
                self._alike.clear()
            self._alike[encoded] = attributes
        return Entry(dn, attributes)

    def _attributes(self, data: bytes, position: int, limit: int) -> dict[str, Values]:
        attributes: dict[str, Values] = {}
        known = self._known
        while position < limit:
            start = position + 2
            if (length := data[position + 1]) > 0x7F or (position := start + length) > limit:
                start, position = _span(data, start - 2, limit)  # The short form, which most have, is inline.
            encoded = data[start:position]
            name, values = known.get(encoded) or self._attribute(encoded)
            if name in attributes:  # With and without ;binary.
                values = tuple(dict.fromkeys(attributes[name] + values))
            if values:
                attributes[name] = values
        return attributes

    def _attribute(self, encoded: bytes) -> tuple[str, Values]:
        start, position = _span(encoded, 0, len(encoded))
        name, values = _name(encoded[start:position]), []
        position, limit = _span(encoded, position, len(encoded))
        while position < limit:
            start, position = _span(encoded, position, limit)
            values.append(encoded[start:position])
        attribute = name, tuple(values)
        if len(encoded) < _MAX_KNOWN_SIZE:
            if len(self._known) > _MAX_KNOWN:
                self._known.clear()
            self._known[encoded] = attribute
        return attribute
