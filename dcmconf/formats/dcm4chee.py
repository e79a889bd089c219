"""The device JSON of dcm4chee's REST API: the standard's attributes, under their LDAP names."""

import json
import re
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.formats import document, site_reader
from dcmconf.formats.document import Mapping
from dcmconf.formats.exporting import Export
from dcmconf.formats.site import Site
from dcmconf.formats.source import Source
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability, name_key
from dcmconf.model.values import address, count
from dcmconf.tree import mapping, schema

# The JSON has only a flag for vendor data, and a link to a certificate means nothing without it.
UNSAID: dict[type[Model], tuple[str, ...]] = {
    Device: ("vendor_data", "node_certificates", "authorized_certificates", "department_types", "fields"),
    NetworkAE: ("vendor_data", "services", "probed", "peer_settings", "demands_identity", "sends_identity"),
    Connection: ("web_path", "mac", "fixed_address"),
    TransferCapability: (),
}
_CHILDREN: dict[type[Model], dict[str, type[Model]]] = {
    Device: {"connections": Connection, "aes": NetworkAE},
    NetworkAE: {"capabilities": TransferCapability},
}
_POINTER = re.compile(rf"/{schema.CONNECTION}/(\d{{1,6}})", re.IGNORECASE)


def _bindings(model: type[Model]) -> list[mapping.Binding]:
    return [each for each in mapping.bindings(model) if each.field not in UNSAID[model]]


class _Reader:
    """Turns a device into the words of a site file, line numbers and all."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.left_out: set[str] = set()

    def fault(self, line: int, message: str) -> InvalidInputError:
        return InvalidInputError(f"{self.source.at(line)}: {message}")

    def items(self, node: Any, line: int, model: type[Model]) -> list[tuple[str, Any, int]]:
        """dcm4che's own attributes stand in an object that is named after their class."""
        if not isinstance(node, Mapping):
            raise self.fault(
                line, f"Expected a {mapping.OBJECT_CLASS[model]} object, not {str(node)[:40]!r}."
            )
        nests = {each.auxiliary.lower() for each in _bindings(model) if each.auxiliary} | {"dcmdevice"}
        found = []
        for key, value in node.items():
            holder, keys = (
                (value, list(value)) if key.lower() in nests and isinstance(value, Mapping) else (node, [key])
            )
            found += [(each, holder[each], holder.line(each)) for each in keys]
        return found

    def convert(self, node: Any, line: int, model: type[Model]) -> Mapping:
        children = _CHILDREN.get(model, {})
        fields = {each.attribute.lower(): each.field for each in _bindings(model)}
        fields |= {mapping.OBJECT_CLASS[child].lower(): field for field, child in children.items()}
        if model is NetworkAE:
            fields[schema.CONNECTION_REFERENCE.lower()] = "connections"
        items = self.items(node, line, model)
        converted = Mapping(node.line())
        for key, value, at in items:
            if not (field := fields.get(key.lower())):
                if value not in (None, [], {}) and (key, value) != ("dicomVendorData", "false"):
                    self.left_out.add(key)
                continue
            if field in converted:
                raise self.fault(at, f"{key!r} is given twice.")
            if field in children:
                value = [self.convert(each, at, children[field]) for each in site_reader.as_list(value)]
            converted[field], converted.lines[field] = value, at
        return converted

    def device(self, node: Any) -> Mapping:
        device = self.convert(node, 1, Device)
        if "name" not in device:
            raise self.fault(device.line(), f"A device needs its {schema.DEVICE_NAME}.")
        names = [
            each.get("name") or address(str(each.get("host")), each.get("port"))
            for each in device.get("connections", ())
        ]
        for ae in (each for each in device.get("aes", ()) if "connections" in each):
            chosen = []
            for pointer in site_reader.as_list(ae["connections"]):
                if not (found := _POINTER.fullmatch(str(pointer))) or int(found[1]) >= len(names):
                    raise self.fault(
                        ae.line("connections"),
                        f"{str(pointer)[:60]!r} is none of the device's {count(len(names), 'connection')}.",
                    )
                chosen.append(names[int(found[1])])
            ae["connections"] = chosen
        return device


def read(source: Source) -> tuple[Site, list[str]]:
    """One device or a list of them, and notes on what is left out."""
    reader = _Reader(source)
    site = site_reader.read(source, list(map(reader.device, site_reader.as_list(document.read_json(source)))))
    if not reader.left_out:
        return site, []
    return site, [
        f"{source.name}: left out, since only LDIF carries them: {', '.join(sorted(reader.left_out))}."
    ]


def _written(model: Model, lacking: set[str]) -> dict[str, Any]:
    node: dict[str, Any] = {}
    for each in _bindings(type(model)):
        if (value := getattr(model, each.field)) not in (None, [], ""):
            (node.setdefault(each.auxiliary, {}) if each.auxiliary else node)[each.attribute] = value
    for field in UNSAID[type(model)]:
        if getattr(model, field) != type(model).model_fields[field].get_default(call_default_factory=True):
            lacking.add(field)
    if isinstance(model, Connection) and model.name == model.address:
        del node["cn"]
    for field, child in _CHILDREN.get(type(model), {}).items():
        node[mapping.OBJECT_CLASS[child]] = [_written(each, lacking) for each in getattr(model, field)]
    return node


def write(export: Export) -> bytes:
    """One device as the API takes it; several as a list."""
    nodes, lacking = [], set[str]()
    for device in export.devices:
        nodes.append(node := _written(device, lacking))
        position = {name_key(each.name): index for index, each in enumerate(device.connections)}
        for ae, written in zip(device.aes, node[schema.AE], strict=True):
            written[schema.CONNECTION_REFERENCE] = [
                f"/{schema.CONNECTION}/{position[name_key(name)]}" for name in ae.connections
            ]
    if lacking:
        export.notes.append(f"This format has no place for: {', '.join(sorted(lacking))}.")
    if len(nodes) != 1:
        export.notes.append("dcm4chee's API takes one device at a time; name it with --device.")
    return json.dumps(nodes[0] if len(nodes) == 1 else nodes, indent=2).encode() + b"\n"
