"""The lease's entry: who holds it, for what, and how far they are.

Stock attributes hold it, so that it needs no schema:

    description   the Header, as JSON
    l             the notice to readers: which answers the plan changes, and at which steps
    ou            the intent; if that is large, in child entries instead
"""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from zlib import crc32

from dcmconf.tree.entry import Entry

FORMAT = 1
CLASS = "applicationProcess"
HEADER, NOTICE, INTENT = "description", "l", "ou"
_MAX_NOTICE = 2 << 20
_EVERYTHING = "*"


@dataclass(frozen=True)
class Header:
    """Steps before `done` are written, those from `until` on are not, and those between may be.

    While a plan is taken back, the steps are those that do that, and `reached` is its former `until`.
    """

    token: str = ""  # of the holder
    beat: int = 0
    holder: str = ""
    summary: str = ""
    time: str = ""
    plan: str = ""  # empty until an intent is stored
    author: str = ""
    undoes: str = ""
    since: str = ""  # An entry with a later entryCSN was written after the plan was made.
    intent: str = ""  # names its parts
    parts: int = 0
    steps: int = 0
    done: int = 0
    until: int = 0
    reached: int | None = None
    writers: tuple[str, ...] = ()  # the accounts that have held it before
    outcome: str = ""  # of `plan`, once its intent is gone

    def encode(self) -> bytes:
        stated = {
            each.name: value
            for each in dataclasses.fields(self)
            if (value := getattr(self, each.name)) != each.default
        }
        return json.dumps({"format": FORMAT, **stated}).encode()

    @property
    def doubtful(self) -> range:
        """The plan's steps of which a reader cannot tell whether they stand."""
        return range(self.done, self.until) if self.reached is None else range(self.reached)


# What stands for a header that is damaged, or is from a newer dcmconf.
UNREADABLE = Header(
    holder="an unknown client", author="an unknown client", summary="unreadable", intent="unreadable"
)


def _fits(value: Any, default: Any) -> bool:
    if isinstance(default, tuple):
        return isinstance(value, list) and all(isinstance(each, str) for each in value)
    if isinstance(default, str):
        return isinstance(value, str) and value.isprintable()
    return type(value) is int and 0 <= value < 1 << 31


def decode(value: bytes) -> Header:
    defaults = {each.name: each.default for each in dataclasses.fields(Header)}
    try:
        fields = json.loads(value)
        if fields.pop("format") != FORMAT or not all(_fits(fields[name], defaults[name]) for name in fields):
            return UNREADABLE
        return Header(**{**fields, "writers": tuple(fields.get("writers", ()))})
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return UNREADABLE


def header_of(lease: Entry) -> Header:
    values = lease.get(HEADER)
    return decode(values[0]) if len(values) == 1 else UNREADABLE


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text[:500])


def _digest(key: str) -> str:
    return f"{crc32(key.encode(errors='replace')):08x}"


def write_notice(spans: Mapping[str, tuple[int, int]]) -> str:
    """`spans` gives the first and last step that changes each answer, and under "" any answer."""
    merged: dict[str, tuple[int, int]] = {}
    for key, (first, last) in spans.items():
        other = merged.get(_digest(key), (first, last))
        merged[_digest(key)] = min(first, other[0]), max(last, other[1])
    text = "".join(f"{digest}:{first}-{last};" for digest, (first, last) in merged.items())
    return text if len(text) <= _MAX_NOTICE else _EVERYTHING


def may_be_torn(lease: Entry, keys: Iterable[str]) -> bool:
    """Whether an answer that rests on `keys` may show some of the plan's steps and not others."""
    header, notice = header_of(lease), lease.text(NOTICE)
    if not header.intent or not notice:
        return False
    steps: list[int] = []
    try:
        for key in keys:
            if (start := notice.find(f"{_digest(key)}:")) >= 0:
                steps += map(int, notice[start + 9 : notice.index(";", start)].split("-"))
    except ValueError:
        return True
    if notice == _EVERYTHING or header is UNREADABLE:
        return True
    if len(set(steps)) < 2:
        return False
    return min(steps) < header.doubtful.stop and max(steps) >= header.doubtful.start
