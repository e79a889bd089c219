"""Reads LDIF (RFC 2849), and the output of `ldapsearch` and `slapcat`, which is nearly that."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from dcmconf import files
from dcmconf.errors import DcmconfError, InvalidInputError, raise_all
from dcmconf.formats.source import MAX_FILE, MAX_PROBLEMS, Source
from dcmconf.tree import schema
from dcmconf.tree.change import Modification
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values, match_key

MAX_VALUE = 8 * files.MEGABYTE
TREE_DELETE = "1.2.840.113556.1.4.805"
_HARMLESS_CONTROLS = ("2.16.840.1.113730.3.4.2", "1.2.840.113556.1.4.1413")  # ManageDsaIT, permissive modify
_ATTRIBUTE = re.compile(r"([A-Za-z][\w-]*|\d+(\.\d+)+)(;[\w-]+)*(;range=\d+-(\d+|\*))?", re.ASCII)
_OPERATIONS: dict[str, Literal["add", "delete", "replace", "increment"]] = {
    "add": "add",
    "delete": "delete",
    "replace": "replace",
    "increment": "increment",
}
_Line = tuple[int, str]


@dataclass(slots=True)
class Record:
    """One record. `entry` has attributes for the kinds "content" and "add" only."""

    kind: Literal["content", "add", "delete", "modify", "rename"]
    entry: Entry
    line: int
    modifications: list[Modification] = field(default_factory=list)
    new_dn: DN | None = None
    keep_old_rdn: bool = False
    with_subtree: bool = False


def _unfold(parts: list[str]) -> str:
    last = parts[-1]
    padding = last[len(last.rstrip(" \t")) :]
    # A fold may fall after a space of the value; blanks that end every part alike are padding.
    if padding and all(part.endswith(padding) for part in parts):
        parts = [part.removesuffix(padding) for part in parts]
    return "".join(parts)


def _physical_lines(text: str) -> Iterator[str]:
    """A megabyte at a time, so that a large file is not held twice."""
    start = 0
    while (end := text.find("\n", start + files.MEGABYTE)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def _blocks(text: str) -> Iterator[list[_Line]]:
    """The unfolded lines of each record, without comments."""
    block: list[_Line] = []
    folded: list[str] = []
    blanks: list[str] = []
    comment = False
    for number, line in enumerate(_physical_lines(text + "\n"), 1):
        first = line[:1]
        if first in " \t" and first:
            if line.isspace():
                blanks.append(line[1:])  # Ends the record if a new one follows; else it is a continuation.
                continue
            if comment or block:
                if not comment:
                    folded = folded or [block[-1][1]]
                    folded += [*blanks, line[1:]]
                blanks = []
                continue
        if folded:
            block[-1], folded = (block[-1][0], _unfold(folded)), []
        comment = first == "#"
        if comment:
            continue
        if block and (not line or (blanks and line[:3].lower() == "dn:")):
            yield block
            block = []
        blanks = []
        if line:
            block.append((number, line))


def tidy(attribute: str, value: bytes) -> bytes:
    """A value as the schema spells it, where people write it in several ways."""
    kind = schema.kind_of(attribute)
    if kind == "bool" or attribute == "dicomTransferRole":
        return value.upper()
    if kind == "int" and value.isdigit():
        return value.lstrip(b"0") or b"0"
    if kind == "dn" and (dn := DN.read(value)):
        return str(dn).encode()
    if attribute == "objectClass" and (known := schema.CLASSES.get(value.decode(errors="replace").lower())):
        return known.name.encode()
    return value


class _Reader:
    def __init__(self, source: Source, outside_files: bool) -> None:
        self.source = source
        self.outside_files = outside_files
        self.problems: list[str] = []
        self._seen: dict[str, tuple[str, Values]] = {}  # Most lines recur, and share one value in memory.
        self._spelling: dict[str, str] = {}
        self._included = 0

    def fault(self, line: int, message: object) -> None:
        self.problems.append(f"{self.source.at(line)}: {message}")
        if len(self.problems) >= MAX_PROBLEMS:
            raise InvalidInputError(f"Gave up after {MAX_PROBLEMS} problems; is this LDIF?", self.problems)

    def records(self) -> Iterator[Record]:
        for block in _blocks(self.source.text()):
            word, _, rest = block[0][1].partition(":")
            if word.strip().lower() == "version":
                if rest.strip() != "1":
                    self.fault(block[0][0], f"LDIF version {rest.strip()[:20]!r} is unknown; only 1 exists.")
                del block[0]
            if block and block[0][1][:3].lower() != "dn:" and self._is_search_chatter(block):
                continue
            if block and (record := self._record(block)):
                yield record

    def _is_search_chatter(self, block: list[_Line]) -> bool:
        if all(re.match(r"SASL[ /]", text) for _, text in block):
            return True
        if block[0][1].lower().startswith("ref:"):
            self.fault(block[0][0], "The search was referred to another server, so entries are missing.")
        elif not block[0][1].lower().startswith("search:"):
            return False
        for number, text in block:
            if (result := re.match(r"result: *(\d+) *(.*)", text, re.IGNORECASE)) and result[1] != "0":
                self.fault(
                    number, f"The search that made this file ended in {result[2]!r}, so it is incomplete."
                )
        return True

    def _pair(self, number: int, text: str) -> tuple[str, Values]:
        """The attribute and its one value; after a fault, no attribute."""
        if known := self._seen.get(text):
            return known
        name, colon, rest = text.partition(":")
        name = name.strip()
        try:
            if not colon or not _ATTRIBUTE.fullmatch(name):
                raise InvalidInputError(f"Expected 'attribute: value', found {text[:60]!r}.")
            if rest[:1] == ":":
                value = self._base64(name, rest[1:])
            elif rest[:1] == "<":
                value = self._include(rest[1:].strip())
            else:
                value = rest.strip(" \t").encode()
                if name.lower() == "dn" and (len(value) - len(value.rstrip(b"\\"))) % 2:
                    value += b" "
            files.require_size(len(value), MAX_VALUE, f"The value of {name}")
        except DcmconfError as error:
            self.fault(number, error)
            return "", ()
        name = self._spelling.setdefault(name.lower(), schema.spell(name))
        pair = name, (tidy(name, value),)
        if len(text) < 100 and len(self._seen) < 50_000 and rest[:1] != "<":
            self._seen[text] = pair
        return pair

    def _base64(self, name: str, text: str) -> bytes:
        try:
            return base64.b64decode("".join(text.split()), validate=True)
        except ValueError:
            raise InvalidInputError(f"The value of {name} is not valid base64.") from None

    def _include(self, url: str) -> bytes:
        from urllib.request import url2pathname

        found = re.fullmatch(r"file:(?://(?:localhost)?(?=/))?(?!//)([^\0]+)", url, re.IGNORECASE)
        if not found or "%00" in url:
            raise InvalidInputError(f"{url[:100]!r} is not a local file: URL; nothing else is fetched.")
        if self.source.folder is None:
            raise InvalidInputError("This LDIF cannot refer to files; put the value in it as base64.")
        path = Path(self.source.folder, url2pathname(found[1])).resolve()
        if not self.outside_files and not path.is_relative_to(self.source.folder):
            raise InvalidInputError(
                f"{url} lies outside the LDIF's folder. Allow that with --allow-outside-files."
            )
        if path.exists() and not path.is_file():
            raise InvalidInputError(f"{url} is not a regular file.")
        data = files.read_bytes(path, MAX_VALUE)
        self._included += len(data)
        files.require_size(self._included, MAX_FILE, "What this LDIF includes")
        return data

    def _dn(self, number: int, values: Values) -> DN | None:
        try:
            return DN.parse(values[0].decode(errors="surrogateescape")) if values else None
        except InvalidInputError as error:
            self.fault(number, error)
            return None

    def _record(self, block: list[_Line]) -> Record | None:
        number = block[0][0]
        faults = len(self.problems)
        name, values = self._pair(*block[0])
        if name.lower() != "dn":
            if name:
                self.fault(
                    number, f"A record begins with 'dn:', not {name!r}. Is there a blank line too many?"
                )
            return None
        dn = self._dn(number, values)
        if dn and not dn.depth:
            self.fault(number, "The DN is empty.")
        record = Record("content", Entry(dn or DN.parse(""), {}), number)
        body = block[1:]
        while body and body[0][1][:8].lower() == "control:":
            self._control(record, *body.pop(0))
        if body and body[0][1][:10].lower() == "changetype":
            line, text = body.pop(0)
            self._change(
                record, line, b"".join(self._pair(line, text)[1]).decode(errors="replace").lower(), body
            )
        else:
            self._attributes(record, body)
        return record if len(self.problems) == faults else None

    def _control(self, record: Record, number: int, text: str) -> None:
        found = re.match(r"control: *(\d+(?:\.\d+)+) *(true|false)? *(:.*)?$", text, re.IGNORECASE)
        if not found:
            self.fault(number, "Expected 'control: OID [true|false]'.")
        elif found[1] == TREE_DELETE:
            record.with_subtree = True
        elif (found[2] or "").lower() == "true" and found[1] not in _HARMLESS_CONTROLS:
            self.fault(number, f"The critical control {found[1]} is not supported.")

    def _change(self, record: Record, number: int, kind: str, body: list[_Line]) -> None:
        if kind == "add":
            record.kind = "add"
            self._attributes(record, body)
        elif kind == "delete":
            record.kind = "delete"
            if body:
                self.fault(body[0][0], "Nothing may follow 'changetype: delete'.")
        elif kind == "modify":
            record.kind = "modify"
            self._modifications(record, body)
        elif kind in ("modrdn", "moddn"):
            record.kind = "rename"
            self._new_name(record, number, body)
        else:
            self.fault(
                number, f"The changetype {kind[:40]!r} is none of add, delete, modify, modrdn and moddn."
            )

    def _attributes(self, record: Record, body: list[_Line]) -> None:
        attributes = record.entry.attributes
        repeated: dict[str, list[bytes]] = {}
        for number, text in body:
            name, values = self._seen.get(text) or self._pair(number, text)
            if name in attributes:
                repeated.setdefault(name, list(attributes[name])).extend(values)
            elif name in schema.KNOWN:
                attributes[name] = values
            elif name.lower() in ("dn", "changetype"):
                hint = (
                    "Is the blank line before it missing?"
                    if name.lower() == "dn"
                    else "It must follow 'dn:'."
                )
                self.fault(number, f"Found '{name}:' among the attributes. {hint}")
            elif ";range=" in name.lower():
                self.fault(number, f"{name} is only a part of that list. Use 'dcmconf export' for all of it.")
            elif name and name.lower() not in schema.OPERATIONAL:
                attributes[name] = values
        for name, many in repeated.items():
            attributes[name] = tuple(dict.fromkeys(many))
        if not body:
            self.fault(record.line, "The entry has no attributes. Is there a blank line too many?")
        for name, value in record.entry.dn.rdn:  # Servers supply the naming values too.
            if not record.entry.holds(name, value.encode()):
                if record.entry.get(name) and (known := schema.KNOWN.get(name)) and known.single:
                    given = record.entry.text(name)
                    self.fault(
                        record.line, f"The {name} {given!r} differs from the DN, which says {value!r}."
                    )
                    continue
                record.entry = record.entry.updated({name: (*record.entry.get(name), value.encode())})

    def _modifications(self, record: Record, body: list[_Line]) -> None:
        groups: list[list[_Line]] = [[]]
        for line in body:
            if line[1].strip() == "-":
                groups.append([])
            else:
                groups[-1].append(line)
        for head, *lines in filter(None, groups):
            word, target = self._pair(*head)
            attribute = b"".join(target).decode(errors="replace")
            if word.lower() not in _OPERATIONS or not _ATTRIBUTE.fullmatch(attribute):
                if word:
                    self.fault(head[0], "Expected 'add:', 'delete:' or 'replace:' and an attribute's name.")
                continue
            attribute = self._spelling.setdefault(attribute.lower(), schema.spell(attribute))
            values = {}
            for number, text in lines:
                name, value = self._pair(number, text)
                if name == attribute:
                    values[match_key(name, value[0])] = value[0]
                elif name:
                    self.fault(
                        number, f"Expected a value of {attribute}, found {name}. Is a '-' line missing?"
                    )
                    break
            operation = _OPERATIONS[word.lower()]
            if operation in ("add", "increment") and not lines:
                self.fault(head[0], f"'{operation}: {attribute}' needs a value.")
            if attribute.lower() not in schema.OPERATIONAL:
                record.modifications.append(Modification(operation, attribute, tuple(values.values())))

    def _new_name(self, record: Record, number: int, body: list[_Line]) -> None:
        given = {
            name.lower(): values
            for name, values in (self._pair(*line) for line in body if line[1].strip() != "-")
        }
        rdn = self._dn(number, given.pop("newrdn", ()))
        parent = self._dn(number, given.pop("newsuperior", ())) or record.entry.dn.parent
        delete_old = given.pop("deleteoldrdn", ())
        if given or not rdn or rdn.depth != 1 or delete_old not in ((b"0",), (b"1",)):
            self.fault(
                number,
                "A rename takes 'newrdn: attribute=value', 'deleteoldrdn: "
                "0' or 1, and optionally 'newsuperior:'.",
            )
            return
        record.new_dn = DN(rdn.rdn, parent)
        record.keep_old_rdn = delete_old == (b"0",)


def parse(source: Source, *, outside_files: bool = False) -> tuple[list[Record], list[str]]:
    """The records that could be read, and the faults of the others."""
    reader = _Reader(source, outside_files)
    return list(reader.records()), reader.problems


def read(source: Source, *, outside_files: bool = False) -> list[Record]:
    records, problems = parse(source, outside_files=outside_files)
    raise_all(problems, f"{source.name} was not read")
    return records
