"""Search filters that can be both sent to a server and evaluated here."""

import string
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

_PLAIN = string.ascii_letters + string.digits + "._,-"
_ESCAPES = [chr(byte) if chr(byte) in _PLAIN else f"\\{byte:02x}" for byte in range(256)]


def escape(value: str) -> str:
    """RFC 4515. Everything doubtful is escaped, so that no parser on the way can take it for syntax."""
    return value.encode(errors="replace").decode("latin-1").translate(_ESCAPES)


class Filter(Protocol):
    def matches(self, entry: Entry) -> bool: ...


@dataclass(frozen=True)
class _Comparison:
    attribute: str
    value: str


class Equals(_Comparison):
    def matches(self, entry: Entry) -> bool:
        if self.attribute == "objectClass":
            return entry.is_a(self.value)
        return self.attribute in entry.attributes and entry.holds(
            self.attribute, self.value.encode(errors="replace")
        )

    def __str__(self) -> str:
        return f"({self.attribute}={escape(self.value)})"


@dataclass(frozen=True)
class Present:
    attribute: str

    def matches(self, entry: Entry) -> bool:
        return bool(entry.get(self.attribute))

    def __str__(self) -> str:
        return f"({self.attribute}=*)"


class AtMost(_Comparison):
    """For values that sort as their text does."""

    def matches(self, entry: Entry) -> bool:
        return any(text <= self.value for text in entry.texts(self.attribute))

    def __str__(self) -> str:
        return f"({self.attribute}<={escape(self.value)})"


class AtLeast(_Comparison):
    def matches(self, entry: Entry) -> bool:
        return any(text >= self.value for text in entry.texts(self.attribute))

    def __str__(self) -> str:
        return f"({self.attribute}>={escape(self.value)})"


@dataclass(frozen=True)
class Named:
    """RFC 5020, which not every server knows."""

    dn: DN

    def matches(self, entry: Entry) -> bool:
        return entry.dn == self.dn

    def __str__(self) -> str:
        return f"(entryDN={escape(str(self.dn))})"


class All:
    def __init__(self, *parts: Filter) -> None:
        self.parts = parts

    def matches(self, entry: Entry) -> bool:
        return all(part.matches(entry) for part in self.parts)

    def __str__(self) -> str:
        return f"(&{''.join(map(str, self.parts))})"


class AnyOf:
    def __init__(self, *parts: Filter) -> None:
        self.parts = parts

    def matches(self, entry: Entry) -> bool:
        return any(part.matches(entry) for part in self.parts)

    def __str__(self) -> str:
        return f"(|{''.join(map(str, self.parts))})"


EVERYTHING = Present("objectClass")


def of_class(*names: str) -> Filter:
    return AnyOf(*(Equals("objectClass", name) for name in names))


def terms(condition: Filter) -> Iterator[Equals | Present | AtMost | AtLeast]:
    """Those of a filter's parts that are about an attribute."""
    if isinstance(condition, All | AnyOf):
        for part in condition.parts:
            yield from terms(part)
    elif isinstance(condition, Equals | Present | AtMost | AtLeast):
        yield condition


def rewritten(condition: Filter, rewrite: Callable[[Filter], Filter]) -> Filter:
    if isinstance(condition, All | AnyOf):
        return type(condition)(*(rewritten(part, rewrite) for part in condition.parts))
    return rewrite(condition)
