"""A directory entry: a name and attribute values, whether dcmconf knows them or not."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from dcmconf.tree import schema
from dcmconf.tree.dn import DN, fold

Values = tuple[bytes, ...]


def match_key(attribute: str, value: bytes) -> str | bytes:
    """Equal for two values that the server takes for the same one."""
    kind = schema.kind_of(attribute)
    if kind in ("dn", None) and (dn := DN.read(value)):
        return dn.key
    return value if kind in ("binary", None) else fold(attribute, value.decode(errors="replace"))


def _identity(attribute: str, value: bytes) -> str | bytes:
    """Like `match_key`, but a change of case or spacing in text counts as a change."""
    if attribute == "objectClass":
        return value.lower()
    dn = DN.read(value) if schema.kind_of(attribute) in ("dn", None) else None
    return str(dn) if dn else value


def missing_from(attribute: str, values: Values, others: Values) -> Values:
    present = {_identity(attribute, value) for value in others}
    if attribute == "objectClass":
        present.add(b"top")  # Implied by every class.
    return tuple(value for value in values if _identity(attribute, value) not in present)


def same_values(attribute: str, one: Values, other: Values) -> bool:
    return one == other or not (missing_from(attribute, one, other) or missing_from(attribute, other, one))


@lru_cache(maxsize=1024)
def _class_names(values: Values) -> frozenset[str]:
    return frozenset(value.decode(errors="replace").lower() for value in values)


class Entry:
    """Treated as immutable. Known attributes are keyed as `schema.spell` spells them."""

    __slots__ = ("attributes", "dn")

    def __init__(self, dn: DN, attributes: dict[str, Values]) -> None:
        self.dn = dn
        self.attributes = attributes

    @classmethod
    def new(cls, dn: DN, *classes: str, **attributes: str) -> "Entry":
        values = {name: (value.encode(),) for name, value in (*dn.rdn, *attributes.items())}
        return cls(dn, {"objectClass": tuple(name.encode() for name in classes), **values})

    def _key(self, attribute: str) -> str:
        if attribute in schema.KNOWN or attribute in self.attributes:
            return attribute
        lowered = attribute.lower()
        return next((name for name in self.attributes if name.lower() == lowered), attribute)

    def get(self, attribute: str) -> Values:
        return self.attributes.get(self._key(attribute), ())

    def texts(self, attribute: str) -> list[str]:
        return [value.decode(errors="replace") for value in self.get(attribute)]

    def text(self, attribute: str) -> str:
        values = self.get(attribute)
        return values[0].decode(errors="replace") if values else ""

    def references(self, attribute: str) -> list[DN]:
        return [dn for value in self.get(attribute) if (dn := DN.read(value))]

    @property
    def classes(self) -> frozenset[str]:
        """In lower case."""
        return _class_names(self.attributes.get("objectClass", ()))

    def is_a(self, object_class: str) -> bool:
        return object_class.lower() in _class_names(self.attributes.get("objectClass", ()))

    def updated(self, changes: Mapping[str, Iterable[bytes]]) -> "Entry":
        """A copy in which each attribute of `changes` has just those values."""
        attributes = dict(self.attributes)
        for attribute, given in changes.items():
            if values := tuple(given):
                attributes[self._key(attribute)] = values
            else:
                attributes.pop(self._key(attribute), None)
        return Entry(self.dn, attributes)

    def with_class(self, name: str) -> "Entry":
        return (
            self
            if self.is_a(name)
            else self.updated({"objectClass": (*self.get("objectClass"), name.encode())})
        )

    def repointed(self, attribute: str, old: DN, new: DN | None) -> "Entry":
        """A copy in which one reference leads elsewhere or, with None, is gone."""
        references = (new if dn == old else dn for dn in self.references(attribute))
        return self.updated({attribute: dict.fromkeys(str(dn).encode() for dn in references if dn)})

    def renamed(self, dn: DN, keep_old: bool = False) -> "Entry":
        """This entry under another name, with the values that the new RDN demands."""
        entry = Entry(dn, self.attributes)
        if dn.rdn == self.dn.rdn:
            return entry
        for attribute, value in () if keep_old else self.dn.rdn:
            old = match_key(attribute, value.encode())
            entry = entry.updated(
                {attribute: (v for v in entry.get(attribute) if match_key(attribute, v) != old)}
            )
        for attribute, value in dn.rdn:
            if not entry.holds(attribute, value.encode()):
                entry = entry.updated({attribute: (*entry.get(attribute), value.encode())})
        return entry

    def holds(self, attribute: str, value: bytes) -> bool:
        values = self.get(attribute)
        return value in values or match_key(attribute, value) in (
            match_key(attribute, each) for each in values
        )

    def differences(self, other: "Entry") -> list[str]:
        """The attributes whose values differ, their order aside."""
        if self.attributes == other.attributes:
            return []
        names = [*self.attributes, *(name for name in other.attributes if not self.get(name))]
        return [name for name in names if not same_values(name, self.get(name), other.get(name))]

    def redirected(self, redirect: Callable[[DN], DN]) -> "Entry":
        """A copy whose references follow `redirect`. A value of an unknown attribute counts if it is a DN."""
        changes = {}
        for attribute, values in self.attributes.items():
            if schema.kind_of(attribute) in ("dn", None):
                rewritten = tuple(
                    str(new).encode() if (dn := DN.read(value)) and (new := redirect(dn)) is not dn else value
                    for value in values
                )
                if rewritten != values:
                    changes[attribute] = dict.fromkeys(rewritten)
        return self.updated(changes) if changes else self

    def __repr__(self) -> str:
        return f"Entry({str(self.dn)!r}, {self.attributes!r})"
