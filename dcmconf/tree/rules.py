"""What a store can hold: the values that dcmconf will write, and what a server's schema allows."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, match_key


def _parse_bool(text: str) -> None:
    if text not in ("TRUE", "FALSE"):
        raise InvalidInputError(f"{text[:40]!r} is neither TRUE nor FALSE.")


def _parse_any_text(text: str) -> None:
    """Blanks alone are a value to a server, so they pass."""
    values.parse_text(text if text.strip() else "-" * len(text))


def _parse_host(text: str) -> None:
    """A remark in place of a host is only worth a warning."""
    if not text.isprintable() or not 0 < len(text) <= 253:
        raise InvalidInputError(f"Host {text[:80]!r} is empty, too long, or contains a control character.")


_BY_KIND: dict[schema.Kind, Callable[[str], object]] = {
    "bool": _parse_bool,
    "int": values.parse_port,
    "oid": values.parse_uid,
    "dn": DN.parse,
    "exact": values.parse_code,
    "text": _parse_any_text,
}
_BY_NAME: dict[str, Callable[[str], object]] = {
    **dict.fromkeys((schema.TITLE, schema.ALIAS, *schema.PREFERRED), values.parse_title),
    "dicomTransferRole": values.parse_role,
    "dicomHostname": _parse_host,
    **dict.fromkeys((schema.DEVICE_NAME, "cn"), values.parse_name),
}


@lru_cache(maxsize=1024)
def _misspelt(attribute: str) -> str | None:
    """A server would refuse a slip of the keyboard; a file would keep it, as it keeps vendors' attributes."""
    if not attribute.lower().startswith("dicom") or ";" in attribute:
        return None
    import difflib

    near = difflib.get_close_matches(
        attribute.lower(), [each.name.lower() for each in schema.STANDARD_ATTRIBUTES], 1, 0.92
    )
    return schema.spell(near[0]) if near else None


def value_fault(attribute: str, given: tuple[bytes, ...]) -> str | None:
    known = schema.KNOWN.get(attribute)
    if given and not known and (meant := _misspelt(attribute)):
        return f"{attribute} is no attribute; did you mean {meant}?"
    if len(given) > 1:
        if known and known.single:
            return f"{attribute} takes one value, not {len(given)}."
        if len({match_key(attribute, value) for value in given}) < len(given):
            return f"{attribute} has the same value twice."
    parse = known and (_BY_NAME.get(attribute) or _BY_KIND.get(known.kind))
    for value in given if parse else ():
        try:
            parse and parse(value.decode())
        except UnicodeDecodeError:
            return f"{attribute}: the value is not UTF-8 text."
        except InvalidInputError as error:
            return f"{attribute}: {error}"
    return None


class Inspector:
    """Finds what is wrong with entries. A site repeats most of its values, so each is judged once."""

    def __init__(self) -> None:
        self._verdicts: dict[tuple[str, tuple[bytes, ...]], str | None] = {}

    def faults(self, entry: Entry, attributes: Iterable[str] | None = None) -> Iterator[tuple[str, str]]:
        """Attribute and fault, for `attributes` or the whole entry."""
        names = list(entry.attributes if attributes is None else attributes)
        for name in names:
            key = (name, entry.get(name))
            if key not in self._verdicts:
                self._verdicts[key] = value_fault(*key)
            if fault := self._verdicts[key]:
                yield name, fault
        required = [
            name
            for each in entry.classes
            if each in schema.CLASSES
            for name in schema.CLASSES[each].must.split()
        ]
        for name in ("objectClass", *required):
            if name not in entry.attributes and (attributes is None or name in names):
                yield name, f"{name} is required."
        for name, value in entry.dn.rdn:
            if name in names and not entry.holds(name, value.encode()):
                yield name, f"{name} must hold {value!r}, the value in the entry's name."
            elif name in names and name not in _BY_NAME and len(value.encode()) > values.MAX_NAME:
                yield (
                    name,
                    f"{name} is part of the entry's name, for which the limit is {values.MAX_NAME} bytes.",
                )


@dataclass
class _Class:
    parents: list[str]
    must: list[str]
    may: list[str]
    structural: bool


def _names(keyword: str, definition: str) -> list[str]:
    found = re.search(rf"\s{keyword}\s*(\([^)]*\)|\S+)", definition)
    return re.findall(r"[\w.-]+", found[1].lower()) if found else []


@dataclass
class Subschema:
    """What a server's schema (RFC 4512 4.1) lets an entry hold. Names are in lower case."""

    attributes: dict[str, str] = field(default_factory=dict)  # any name to the first
    single: set[str] = field(default_factory=set)
    references: set[str] = field(default_factory=set)
    classes: dict[str, _Class] = field(default_factory=dict)

    @classmethod
    def parse(cls, attribute_types: Iterable[str], object_classes: Iterable[str]) -> "Subschema":
        parsed = cls()
        for definition in (re.sub(r"DESC\s+'[^']*'", "", each) for each in attribute_types):
            if names := _names("NAME", definition):
                parsed.attributes.update(dict.fromkeys(names, names[0]))
                if "SINGLE-VALUE" in definition:
                    parsed.single.add(names[0])
                operational = re.search(r"USAGE\s+(?!\s|userApplications)", definition)
                if re.search(r"121\.1\.12\b|SUP distinguishedName", definition) and not operational:
                    parsed.references.add(names[0])
        for definition in (re.sub(r"DESC\s+'[^']*'", "", each) for each in object_classes):
            lists = [_names(keyword, definition) for keyword in ("SUP", "MUST", "MAY")]
            described = _Class(lists[0], lists[1], lists[2], not re.search("AUXILIARY|ABSTRACT", definition))
            parsed.classes.update(dict.fromkeys(_names("NAME", definition), described))
        return parsed

    @classmethod
    def shipped(cls) -> "Subschema":
        """The standard's schema, the extension, and what dcmconf uses of core.schema."""
        standard, extension = schema.definitions(False), schema.definitions(True)
        return cls.parse(
            [
                *(" " + " ".join(each) for each in standard[0] + extension[0]),
                *(f" NAME '{name}'" for name in ("objectClass", "cn", "description", "userCertificate")),
            ],
            [
                *(" " + " ".join(each) for each in standard[1] + extension[1]),
                " NAME 'top' ABSTRACT MUST objectClass",
                " NAME 'applicationProcess' SUP top MUST cn MAY description",
                " NAME 'pkiUser' SUP top AUXILIARY MAY userCertificate",
            ],
        )

    def lineage(self, names: Iterable[str]) -> dict[str, _Class]:
        """The classes, and those that they are derived from."""
        found: dict[str, _Class] = {}
        waiting = [*names, "top"]
        while waiting:
            if (name := waiting.pop()) in self.classes and name not in found:
                found[name] = self.classes[name]
                waiting += found[name].parents
        return found

    def misfits(self, entry: Entry) -> tuple[list[str], list[str]]:
        """The entry's classes that are unknown, and its attributes that the known ones do not allow."""
        allowed = {
            self.attributes.get(name)
            for each in self.lineage(entry.classes).values()
            for name in each.must + each.may
        }
        if entry.is_a("extensibleObject"):
            allowed = set(self.attributes.values())
        allowed.discard(None)
        return (
            [name for name in entry.texts("objectClass") if name.lower() not in self.classes],
            [
                name
                for name in entry.attributes
                if self.attributes.get(name.lower().partition(";")[0]) not in allowed
            ],
        )

    def faults(self, entry: Entry) -> Iterator[str]:
        """What else the server would refuse."""
        present = {self.attributes.get(name.lower().partition(";")[0]) for name in entry.attributes}
        for each in self.lineage(entry.classes).values():
            yield from (
                f"{name} is required." for name in each.must if self.attributes.get(name) not in present
            )
        for name, given in entry.attributes.items():
            if len(given) > 1 and self.attributes.get(name.lower()) in self.single:
                yield f"{name} takes one value, not {len(given)}."

    def can_place(self, entry: Entry) -> bool:
        return any(each.structural for each in self.lineage(entry.classes).values())
