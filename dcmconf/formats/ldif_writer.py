"""Writes entries and changes as LDIF that OpenLDAP's own tools load."""

import io
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, BinaryIO

from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.entry import Entry

# RFC 2849's SAFE-STRING, less control characters and a final space, which editors would not keep.
_SAFE = re.compile(rb"(?![ :<])[ -~]+(?<! )")
_OPERATIONS = ("add", "delete", "replace")


@lru_cache(maxsize=4096)
def _short_values(values: tuple[bytes, ...]) -> list[str | bytes]:
    return [value.decode() if _SAFE.fullmatch(value) else value for value in values]


def _values(values: tuple[bytes, ...]) -> list[str | bytes]:
    """The `ldif` package writes bytes as base64 and strings as they are."""
    return (_short_values if sum(map(len, values)) < 1000 else _short_values.__wrapped__)(values)


def _attributes(entry: Entry) -> dict[str, list[str | bytes]]:
    names = sorted(entry.attributes, key=lambda name: (name != "objectClass", name.lower()))
    return {name: _values(entry.attributes[name]) for name in names}


def _writer(stream: BinaryIO, comment: str, versioned: bool = True) -> Any:
    from ldif import LDIFWriter

    for line in comment.splitlines():
        stream.write(f"# {''.join(filter(str.isprintable, line))}\n".encode())
    stream.write(b"version: 1\n\n" * versioned)
    return LDIFWriter(stream, cols=1 << 30)  # Unfolded lines can be searched and edited.


def write_entries(
    stream: BinaryIO, entries: Iterable[Entry], comment: str = "", *, versioned: bool = True
) -> None:
    """slapadd, unlike ldapadd, takes no version line."""
    writer = _writer(stream, comment, versioned)
    for entry in entries:
        writer.unparse(str(entry.dn), _attributes(entry))


def format_changes(changes: Iterable[Change], comment: str = "") -> bytes:
    stream = io.BytesIO()
    writer = _writer(stream, comment)
    for change in changes:
        record: object
        if isinstance(change, Add):
            record = {"changetype": ["add"], **_attributes(change.entry)}
        elif isinstance(change, Delete):
            record = {"changetype": ["delete"]}
        elif isinstance(change, Modify):
            record = [
                (_OPERATIONS.index(op), name, _values(values)) for op, name, values in change.modifications()
            ]
        else:
            superior = (
                {"newsuperior": [str(change.to.parent)]} if change.to.parent != change.dn.parent else {}
            )
            record = {
                "changetype": ["modrdn"],
                "newrdn": [change.to.rdn_text],
                "deleteoldrdn": ["1"],
                **superior,
            }
        writer.unparse(str(change.dn), record)
    return stream.getvalue()
