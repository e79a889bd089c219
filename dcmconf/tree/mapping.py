"""Between entries and the model. Reading never fails; writing touches only the fields that changed."""

from collections.abc import Callable, Collection, Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_origin

from pydantic.fields import FieldInfo

from dcmconf.model.base import Ldap, Model, unchecked
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model.site import SiteSettings
from dcmconf.model.values import address
from dcmconf.tree import schema
from dcmconf.tree.dn import DN, EMPTY
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.pairs import CODECS
from dcmconf.tree.tree import Tree

OBJECT_CLASS: dict[type[Model], str] = {
    Device: schema.DEVICE,
    NetworkAE: schema.AE,
    Connection: schema.CONNECTION,
    TransferCapability: schema.CAPABILITY,
}


@lru_cache(maxsize=4096)  # Most values recur, and then share one string too.
def _read_text(value: bytes) -> str:
    return value.decode(errors="replace")


def _read_number(value: bytes) -> int | None:
    return int(value) if value.removeprefix(b"-").isdigit() and len(value) < 20 else None


_READERS: dict[schema.Kind | None, Callable[[bytes], Any]] = {
    "bool": lambda value: value.upper() == b"TRUE",
    "int": _read_number,
    "binary": bytes,
}


class Binding(NamedTuple):
    field: str
    attribute: str
    auxiliary: str | None
    many: bool
    absent: Any
    read: Callable[[bytes], Any]


def _absent(field: FieldInfo, mark: Ldap) -> Any:
    """What a missing attribute reads as. A switch of the extension is stored only if it is not as usual."""
    if field.annotation is bool:
        return field.default if mark.auxiliary else False
    return "" if field.annotation is str else None


@cache
def bindings(model: type[Model]) -> tuple[Binding, ...]:
    return tuple(
        Binding(
            name,
            mark.attribute,
            mark.auxiliary,
            get_origin(field.annotation) in (list, dict),
            _absent(field, mark),
            _READERS.get(schema.kind_of(mark.attribute), _read_text),
        )
        for name, field in model.model_fields.items()
        for mark in field.metadata
        if isinstance(mark, Ldap)
    )


def attribute_of(model: type[Model], field: str) -> str:
    return next(binding.attribute for binding in bindings(model) if binding.field == field)


@cache
def _plan(model: type[Model]) -> tuple[dict[str, Any], list[str], dict[str, Binding], list[Binding]]:
    """The fields of an empty entry, those that are lists, each attribute's binding, and those of pairs."""
    empty = {**dict.fromkeys(model.model_fields), **{each.field: each.absent for each in bindings(model)}}
    return (
        empty,
        [each.field for each in bindings(model) if each.many],
        {each.attribute: each for each in bindings(model)},
        [each for each in bindings(model) if each.attribute in CODECS],
    )


def _fields(model: type[Model], entry: Entry) -> dict[str, Any]:
    empty, lists, by_attribute, paired = _plan(model)
    fields = empty.copy()
    for field in lists:
        fields[field] = []
    for attribute, values in entry.attributes.items():
        if binding := by_attribute.get(attribute):
            field, _, _, many, _, read = binding
            fields[field] = list(map(read, values)) if many else read(values[0])
    for binding in paired:
        fields[binding.field] = CODECS[binding.attribute].read(fields[binding.field])
    return fields


def read_site(root: Entry) -> SiteSettings:
    return unchecked(SiteSettings, _fields(SiteSettings, root))


@lru_cache(maxsize=2048)  # A site has many capabilities, and few different ones.
def _capability_fields(attributes: tuple[tuple[str, Values], ...]) -> dict[str, Any]:
    fields = _fields(TransferCapability, Entry(EMPTY, dict(attributes)))
    return {**fields, "role": fields["role"].upper()}


def _capability(shared: dict[str, Any]) -> TransferCapability:
    fields = shared.copy()
    fields["transfer_syntaxes"] = shared["transfer_syntaxes"].copy()
    return unchecked(TransferCapability, fields)


def read_capability(entry: Entry) -> TransferCapability:
    return _capability(_capability_fields(tuple(entry.attributes.items())))


def _capabilities_among(entries: list[Entry], known: dict[int, dict[str, Any]]) -> list[TransferCapability]:
    """Equal entries from a server share their attributes, so `known` goes by the identity of those."""
    found = []
    for entry in entries:
        if (key := id(entry.attributes)) not in known:
            if not entry.is_a(schema.CAPABILITY):
                continue
            known[key] = _capability_fields(tuple(entry.attributes.items()))
        found.append(_capability(known[key]))
    return found


def read_connection(entry: Entry) -> Connection:
    fields = _fields(Connection, entry)
    fields["name"] = fields["name"] or address(fields["host"], fields["port"])
    return unchecked(Connection, fields)


def _read_ae(
    entry: Entry, connections: dict[str, Connection], capabilities: list[TransferCapability]
) -> NetworkAE:
    fields = _fields(NetworkAE, entry)
    references = entry.references(schema.CONNECTION_REFERENCE)
    fields["connections"] = [connections[dn.key].name for dn in references if dn.key in connections]
    fields["capabilities"] = capabilities
    return unchecked(NetworkAE, fields)


def read_device(tree: Tree, entry: Entry) -> Device:
    """The device with whatever `tree` holds of it. References to none of its connections are left out."""
    children, fields = tree.children(entry.dn), _fields(Device, entry)
    connections = {
        child.dn.key: read_connection(child) for child in children if child.is_a(schema.CONNECTION)
    }
    fields["connections"] = list(connections.values())
    known: dict[int, dict[str, Any]] = {}
    fields["aes"] = [
        _read_ae(child, connections, _capabilities_among(tree.children(child.dn), known))
        for child in children
        if child.is_a(schema.AE)
    ]
    return unchecked(Device, fields)


def each_device(tree: Tree) -> Iterator[Device]:
    """By name. A caller that keeps none of them spares the garbage collector most of its work."""
    entries = (entry for entry in tree if entry.is_a(schema.DEVICE))
    for entry in sorted(entries, key=lambda entry: entry.text(schema.DEVICE_NAME).lower()):
        yield read_device(tree, entry)


def read_devices(tree: Tree) -> list[Device]:
    return list(each_device(tree))


def _encode(binding: Binding, value: Any) -> Values:
    if codec := CODECS.get(binding.attribute):
        value = codec.write(value)
    items = value if binding.many else [] if value is None else [value]
    kind = schema.kind_of(binding.attribute)
    if binding.auxiliary and value is binding.absent:
        return ()
    if kind == "bool":
        return tuple(b"TRUE" if item else b"FALSE" for item in items)
    if kind == "dn":
        items = [DN.parse(item) for item in items]
    return tuple(item if isinstance(item, bytes) else str(item).encode() for item in items)


def write_fields(
    entry: Entry, model: Model, fields: Collection[str] | None = None, *, exact: bool = False
) -> Entry:
    """`entry` with the values of `fields`, or of all fields. What reads the same already stays as it is.

    Names and values are merged with those that are there, unless `exact` or none are given.
    """
    current = _fields(type(model), entry)
    changes: dict[str, Values] = {}
    for binding in bindings(type(model)):
        value = getattr(model, binding.field)
        if fields is not None and binding.field not in fields:
            continue
        if value and not exact and (codec := CODECS.get(binding.attribute)):
            value = codec.merged(current[binding.field], value)
        if value != current[binding.field] or not entry.get(binding.attribute):
            changes[binding.attribute] = _encode(binding, value)
            if changes[binding.attribute] and binding.auxiliary:
                entry = entry.with_class(binding.auxiliary)
    return entry.updated(changes)


def name_for(parent: DN, entry: Entry) -> DN:
    """The DN that dcm4che would give this entry; it finds connections and capabilities by no other."""
    if entry.is_a(schema.DEVICE):
        naming = [schema.DEVICE_NAME]
    elif entry.is_a(schema.AE):
        naming = [schema.TITLE]
    elif entry.get("cn"):
        naming = ["cn"]
    elif entry.is_a(schema.CONNECTION):
        naming = ["dicomHostname", "dicomPort"]
    else:
        naming = ["dicomSOPClass", "dicomTransferRole"]
    return DN(
        tuple((attribute, entry.text(attribute)) for attribute in naming if entry.get(attribute)), parent
    )


def new_entry(parent: DN, model: Model) -> Entry:
    """The entry for one object, without its children and connection references."""
    entry = write_fields(Entry(parent, {"objectClass": (OBJECT_CLASS[type(model)].encode(),)}), model)
    if (
        isinstance(model, Connection)
        and model.name == model.address
        and (model.port or "name" not in model.model_fields_set)
    ):
        entry = entry.updated({"cn": ()})
    return Entry(name_for(parent, entry), entry.attributes)
