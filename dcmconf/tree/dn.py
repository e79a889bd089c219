"""Distinguished names (RFC 4514), read as leniently as OpenLDAP reads them and compared as it compares."""

import re
import unicodedata
from functools import lru_cache

from dcmconf.errors import InvalidInputError
from dcmconf.model.values import squeeze
from dcmconf.tree import schema

MAX_DEPTH = 64
MAX_LENGTH = 8192
RDN = tuple[tuple[str, str], ...]

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_PAIR = re.compile(
    rf" *([A-Za-z][\w-]*|\d+(?:\.\d+)+) *= *(?:({_QUOTED}) *(?=[+,]|\Z)|((?:[^,+\\]|\\.)*+))(\+|,|\Z)",
    re.DOTALL | re.ASCII,
)
_PLAIN = re.compile(r"([A-Za-z]+)=([\w.-]+(?: [\w.-]+)*)", re.ASCII)
_CASELESS = {name for name, each in schema.KNOWN.items() if each.kind in ("text", "bool")}
_UNESCAPE = re.compile(rb"\\([0-9A-Fa-f]{2})|\\(.)", re.DOTALL)
_ESCAPE = re.compile(r'[,+"\\<>;=\x00-\x1f\x7f]|\A[ #]| \Z')
_SEPARATOR = "\x01"  # Sorts below all that a key can hold, so that a parent sorts just before its children.


def escape(value: str) -> str:
    return _ESCAPE.sub(
        lambda found: f"\\{found[0]}" if " " < found[0] < "\x7f" else f"\\{ord(found[0]):02X}", value
    )


def fold(attribute: str, value: str) -> str:
    """The form in which two values of an attribute are equal. Case counts unless it is known not to."""
    if attribute in _CASELESS:
        value = (value if value.isascii() else unicodedata.normalize("NFKC", value)).lower()
    return squeeze(value)


@lru_cache(maxsize=8192)
def _describe(rdn: RDN) -> tuple[str, str]:
    """An RDN's text and its key."""
    keys = sorted(f"{attribute.lower()}={escape(fold(attribute, value))}" for attribute, value in rdn)
    return "+".join(f"{attribute}={escape(value)}" for attribute, value in rdn), "+".join(keys) + _SEPARATOR


def _unescape(raw: str) -> str:
    if "\\" not in raw:
        return raw
    data = _UNESCAPE.sub(
        lambda found: bytes.fromhex(found[1].decode()) if found[1] else found[2], raw.encode()
    )
    return data.decode()


def _first_rdn(text: str) -> tuple[RDN, str | None]:
    pairs, position = [], 0
    while found := _PAIR.match(text, position):
        attribute, quoted, bare, end = found.groups()
        if quoted:
            raw = quoted[1:-1]
        else:
            raw = bare.rstrip(" ")
            if (len(raw) - len(raw.rstrip("\\"))) % 2:
                raw += " "  # That backslash escaped the first of the stripped spaces.
        value = _unescape(raw)
        if not value:
            raise ValueError(f"{attribute} has no value")
        pairs.append((schema.spell(attribute), value))
        position = found.end()
        if end != "+":
            return tuple(pairs), text[position:] if end else None
    raise ValueError(f"expected attribute=value at {text[position:][:40]!r}")


@lru_cache(maxsize=8192)
def _simple_rdn(text: str) -> tuple[RDN, str]:
    """An RDN and its key, with a short way for the usual single plain value."""
    if not (plain := _PLAIN.fullmatch(text)):
        return (rdn := _first_rdn(text)[0]), _describe(rdn)[1]
    attribute, value = schema.spell(plain[1]), plain[2]
    folded = value.lower() if attribute in _CASELESS else value
    return ((attribute, value),), f"{attribute.lower()}={folded}{_SEPARATOR}"


def _parse(text: str) -> "DN":
    head, comma, tail = text.partition(",")
    if "\\" in head or '"' in head:
        rdn, rest = _first_rdn(text)
        return DN(rdn, EMPTY if rest is None else _parse_parent(rest))
    rdn, key = _simple_rdn(head)
    return DN(rdn, _parse_parent(tail) if comma else EMPTY, key)


_parse_parent = lru_cache(maxsize=8192)(_parse)


class DN:
    """An RDN and its parent. `key` is equal for equal names and sorts parents first."""

    __slots__ = ("_text", "depth", "key", "parent", "rdn")
    rdn: RDN
    parent: "DN"
    key: str
    depth: int

    def __init__(self, rdn: RDN, parent: "DN | None", rdn_key: str = "") -> None:
        self.rdn, self._text = rdn, ""
        self.parent = parent or self
        self.key = parent.key + (rdn_key or _describe(rdn)[1]) if parent else ""
        self.depth = parent.depth + 1 if parent else 0

    @staticmethod
    def parse(text: str) -> "DN":
        if not text.strip(" "):
            return EMPTY
        try:
            commas = text.count(",")
            if len(text) > MAX_LENGTH or (commas >= MAX_DEPTH and commas - text.count("\\,") >= MAX_DEPTH):
                raise ValueError(f"the limits are {MAX_LENGTH} characters and {MAX_DEPTH} levels")
            if not text.isascii():
                text.encode()
            return _parse(text)
        except UnicodeError:
            raise InvalidInputError(f"{text[:200]!r} is not a DN: it is not valid UTF-8.") from None
        except (ValueError, RecursionError) as error:
            raise InvalidInputError(f"{text[:200]!r} is not a DN: {error}.") from None

    @staticmethod
    def read(value: bytes) -> "DN | None":
        """The DN that an attribute value spells, if it spells one."""
        try:
            return DN.parse(value.decode()) if b"=" in value else None
        except ValueError:
            return None

    def child(self, attribute: str, value: str) -> "DN":
        return DN(((attribute, value),), self)

    @property
    def rdn_text(self) -> str:
        return _describe(self.rdn)[0]

    @property
    def name(self) -> str:
        return "+".join(value for _, value in self.rdn)

    def within(self, other: "DN") -> bool:
        """Whether this is `other` or lies below it."""
        return self.key.startswith(other.key)

    def ancestor(self, depth: int) -> "DN":
        dn = self
        while dn.depth > depth:
            dn = dn.parent
        return dn

    def moved(self, old: "DN", new: "DN") -> "DN":
        """This name after the subtree at `old` has gone to `new`."""
        if not self.within(old):
            return self
        return new if self.depth == old.depth else DN(self.rdn, self.parent.moved(old, new))

    def __str__(self) -> str:
        if not self._text:
            self._text = f"{self.rdn_text},{self.parent}" if self.depth > 1 else self.rdn_text
        return self._text

    def __repr__(self) -> str:
        return f"DN({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DN) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


EMPTY = DN((), None)
