"""The intent: a plan's steps in a form that any machine can finish them from."""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dcmconf.engine.header import CLASS, FORMAT, INTENT, Header
from dcmconf.errors import InvalidInputError
from dcmconf.files import MEGABYTE
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.tree import Tree

INLINE = 48_000  # bytes. Each renewal rewrites the lease's entry, so that stays small.
PART = 192_000  # OpenLDAP takes 256 kB at once from an anonymous client.
MAX_UNPACKED = 4096 * MEGABYTE


@dataclass(frozen=True)
class Intent:
    """`request` is a digest of the call that made the plan, to recognise it when it is repeated."""

    steps: Sequence[Change]
    request: str = ""
    titles: list[str] = field(default_factory=list)
    once: str = ""  # a digest of the file, where running that again would do something else


class UnreadableIntentError(InvalidInputError):
    pass


def _dump_entry(entry: Entry) -> list[Any]:
    return [
        str(entry.dn),
        {name: [value.decode("latin-1") for value in values] for name, values in entry.attributes.items()},
    ]


def _load_entry(dumped: list[Any]) -> Entry:
    return Entry(
        DN.parse(dumped[0]),
        {name: tuple(value.encode("latin-1") for value in values) for name, values in dumped[1].items()},
    )


def dump_step(step: Change) -> bytes:
    """One line of JSON. The local history keeps steps in the same form."""
    fields: list[Any]
    if isinstance(step, Modify):
        fields = ["modify", _dump_entry(step.before), _dump_entry(step.after)]
    elif isinstance(step, Rename):
        fields = ["rename", _dump_entry(step.entry), str(step.to)]
    else:
        fields = ["add" if isinstance(step, Add) else "delete", _dump_entry(step.entry)]
    return json.dumps(fields).encode() + b"\n"


def load_step(line: bytes) -> Change:
    """Raises ValueError for what is no step."""
    try:
        kind, first, *second = json.loads(line)
        if kind == "modify":
            return Modify(_load_entry(first), _load_entry(second[0]))
        if kind == "rename":
            return Rename(_load_entry(first), DN.parse(second[0]))
        if kind not in ("add", "delete"):
            raise ValueError(f"there is no step {kind!r}")
        return Add(_load_entry(first)) if kind == "add" else Delete(_load_entry(first))
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"a step is damaged ({error})") from None


def _trimmed(step: Change) -> Change:
    """What a modification leaves alone need not travel, and may be large or secret."""
    if not isinstance(step, Modify):
        return step
    kept = {"objectClass", schema.TITLE, *step.before.differences(step.after)}
    return Modify(
        *(
            Entry(entry.dn, {name: entry.get(name) for name in sorted(kept) if entry.get(name)})
            for entry in (step.before, step.after)
        )
    )


def pack(intent: Intent) -> bytes:
    packer = zlib.compressobj()
    head = {"format": FORMAT, "request": intent.request, "titles": intent.titles, "once": intent.once}
    chunks = [packer.compress(json.dumps(head).encode() + b"\n")]
    chunks += [packer.compress(dump_step(_trimmed(step))) for step in intent.steps]
    return base64.b64encode(b"".join([*chunks, packer.flush()]))


def unpack(packed: bytes, limit: int = MAX_UNPACKED) -> Intent:
    try:
        unpacker = zlib.decompressobj()
        text = unpacker.decompress(base64.b64decode(packed, validate=True), limit)
        if not unpacker.eof:
            raise ValueError("it is incomplete, or too large")
        first, *lines = text.splitlines()
        head = json.loads(first)
        if head["format"] != FORMAT:
            raise ValueError("it was written by a newer dcmconf")
        return Intent(
            list(map(load_step, lines)),
            str(head["request"]),
            list(map(str, head["titles"])),
            str(head["once"]),
        )
    except (ValueError, zlib.error, LookupError, TypeError, RecursionError) as error:
        raise UnreadableIntentError(f"its intent cannot be read: {error}") from None


def part_name(lease: DN, intent: str, number: int) -> DN:
    return lease.child("cn", f"{intent}-{number}")


def in_parts(lease: DN, intent: str, packed: bytes) -> Iterator[Entry]:
    for number, start in enumerate(range(0, len(packed), PART)):
        entry = Entry.new(part_name(lease, intent, number), CLASS)
        yield entry.updated({INTENT: [packed[start : start + PART]]})


def stored_in(entries: Tree, lease: Entry, header: Header, limit: int = MAX_UNPACKED) -> Intent:
    """The intent that `header` speaks of, from the lease's entry or from its children among `entries`."""
    chunks: list[bytes] = []
    for number in range(header.parts):
        if not (part := entries.get(part_name(lease.dn, header.intent, number))):
            raise UnreadableIntentError("a part of its intent is missing, or hidden from this account")
        chunks += part.get(INTENT)
    if not (packed := b"".join(chunks or lease.get(INTENT))):
        raise UnreadableIntentError("its intent is missing, or hidden from this account")
    intent = unpack(packed, limit)
    if not header.done <= header.until <= header.steps == len(intent.steps):
        raise UnreadableIntentError("its intent does not fit its header")
    return intent
