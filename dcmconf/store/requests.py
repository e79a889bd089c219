"""Encodes searches and writes (RFC 4511 4.5 to 4.9). ldap3 spends most of a small request on this."""

import re
from binascii import unhexlify
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from dcmconf.store.replies import PAGED_RESULTS

_BOOLEAN, _INTEGER, _STRING, _ENUMERATED, _SEQUENCE = 0x01, 0x02, 0x04, 0x0A, 0x30
_SEARCH, _CONTROLS, _PRESENT, _SUBSTRINGS, _EXTENSIBLE = 0x63, 0xA0, 0x87, 0xA4, 0xA9
_MODIFY, _ADD, _DELETE, _RENAME, _SET, _NEW_SUPERIOR = 0x66, 0x68, 0x4A, 0x6C, 0x31, 0x80
_SYNC_REQUEST = "1.3.6.1.4.1.4203.1.9.1.1"
_OPERATIONS = {"add": 0, "delete": 1, "replace": 2}
_JOINS = {"&": 0xA0, "|": 0xA1, "!": 0xA2}
_COMPARISONS = {"=": 0xA3, ">=": 0xA5, "<=": 0xA6}
_ITEM = re.compile(r"\(([\w;.-]+)(?::(\w+):)?([<>]?=)([^()]*)\)", re.ASCII)


class Control(NamedTuple):
    oid: str
    critical: bool
    value: bytes


def _element(tag: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    if len(body) < 0x80:
        return b"%c%c%b" % (tag, len(body), body)
    size = len(body).to_bytes((len(body).bit_length() + 7) // 8)
    return bytes((tag, 0x80 + len(size))) + size + body


def _number(value: int, tag: int = _INTEGER) -> bytes:
    size = value.bit_length() // 8 + 1
    return b"%c%c%b" % (tag, size, value.to_bytes(size))


def _string(text: str, tag: int = _STRING) -> bytes:
    return _element(tag, text.encode())


def _value(text: str, tag: int = _STRING) -> bytes:
    first, *escaped = text.encode().split(b"\\")
    return _element(tag, first, *(unhexlify(each[:2]) + each[2:] for each in escaped))


def _item(attribute: str, rule: str | None, comparison: str, value: str) -> bytes:
    if rule:
        return _element(_EXTENSIBLE, _string(rule, 0x81), _string(attribute, 0x82), _value(value, 0x83))
    if value == "*":
        return _string(attribute, _PRESENT)
    if "*" not in value:
        return _element(_COMPARISONS[comparison], _string(attribute), _value(value))
    first, *middle, last = value.split("*")
    pieces = [(first, 0x80), *((each, 0x81) for each in middle), (last, 0x82)]
    encoded = (_value(piece, tag) for piece, tag in pieces if piece)
    return _element(_SUBSTRINGS, _string(attribute), _element(_SEQUENCE, *encoded))


def _filter(text: str, position: int) -> tuple[bytes, int]:
    """The filter that starts at `position`, and where it ends."""
    if found := _ITEM.match(text, position):
        return _item(*found.groups()), found.end()
    tag, parts, position = _JOINS[text[position + 1]], [], position + 2
    while text[position] != ")":
        part, position = _filter(text, position)
        parts.append(part)
    return _element(tag, *parts), position + 1


@lru_cache(maxsize=16)
def encode_filter(text: str) -> bytes:
    """`text` is a filter of dcmconf's own making (RFC 4515), in which users' values are escaped."""
    return _filter(text, 0)[0]


def paging(size: int, cookie: bytes) -> Control:
    return Control(PAGED_RESULTS, False, _element(_SEQUENCE, _number(size), _element(_STRING, cookie)))


def changes_since(cookie: bytes) -> Control:
    """RFC 4533 2.2, in the mode refreshOnly."""
    value = _element(_SEQUENCE, _number(1, _ENUMERATED), _element(_STRING, cookie))
    return Control(_SYNC_REQUEST, True, value)


def _control(control: Control) -> bytes:
    critical = _element(_BOOLEAN, b"\xff") if control.critical else b""
    return _element(_SEQUENCE, _string(control.oid), critical, _element(_STRING, control.value))


def search(
    number: int,
    base: str,
    scope: int,
    condition: str,
    attributes: Sequence[str],
    controls: Sequence[Control] = (),
    at_most: int = 0,
) -> bytes:
    operation = _element(
        _SEARCH,
        _string(base),
        _number(scope, _ENUMERATED),
        _number(0, _ENUMERATED),  # Aliases are not followed.
        _number(at_most),
        _number(0),  # No time limit.
        _element(_BOOLEAN, b"\x00"),  # With values.
        encode_filter(condition),
        _element(_SEQUENCE, *map(_string, attributes)),
    )
    return message(number, operation, controls)


def _attribute(name: str, values: Iterable[bytes]) -> bytes:
    return _element(_SEQUENCE, _string(name), _element(_SET, *[_element(_STRING, each) for each in values]))


def add(dn: str, attributes: Mapping[str, Iterable[bytes]]) -> bytes:
    listed = (_attribute(name, values) for name, values in attributes.items())
    return _element(_ADD, _string(dn), _element(_SEQUENCE, *listed))


def delete(dn: str) -> bytes:
    return _string(dn, _DELETE)


def modify(dn: str, steps: Mapping[str, Iterable[tuple[str, Iterable[bytes]]]]) -> bytes:
    """`steps` holds each attribute's operations with their values."""
    listed = (
        _element(_SEQUENCE, _number(_OPERATIONS[operation], _ENUMERATED), _attribute(name, values))
        for name, operations in steps.items()
        for operation, values in operations
    )
    return _element(_MODIFY, _string(dn), _element(_SEQUENCE, *listed))


def rename(dn: str, rdn: str, superior: str | None) -> bytes:
    """The values of the old RDN go."""
    moved = _string(superior, _NEW_SUPERIOR) if superior else b""
    return _element(_RENAME, _string(dn), _string(rdn), _element(_BOOLEAN, b"\xff"), moved)


def message(number: int, operation: bytes, controls: Sequence[Control] = ()) -> bytes:
    trailer = _element(_CONTROLS, *map(_control, controls)) if controls else b""
    return _element(_SEQUENCE, _number(number), operation, trailer)
