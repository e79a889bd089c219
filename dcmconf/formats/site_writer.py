"""Writes a site as YAML or JSON, in the shortest form that reads back the same."""

import json
from functools import cache
from typing import Any

from dcmconf.formats.exporting import Export
from dcmconf.formats.site import FORMAT, SHORT_AE, SHORT_CONNECTION
from dcmconf.model import ciphers, profiles, uids
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability

_Use = tuple[str, str, frozenset[str], str | None]


def _use(capability: TransferCapability) -> _Use:
    return capability.sop_class, capability.role, frozenset(capability.transfer_syntaxes), capability.name


@cache
def _uses(*names: str) -> frozenset[_Use]:
    return frozenset(map(_use, profiles.profile(*names)))


def _stated(model: Model, *without: str) -> dict[str, Any]:
    fields = model.model_dump(mode="json", exclude=set(without))
    defaults = type(model).model_fields
    return {
        name: value
        for name, value in fields.items()
        if value not in (None, [], {}) and value is not defaults[name].default
    }


def _capability(capability: TransferCapability) -> str | dict[str, Any]:
    keyword = uids.keyword(capability.sop_class, uids.SOP_CLASS)
    if not capability.name and set(capability.transfer_syntaxes) == {
        uids.EXPLICIT_LITTLE,
        uids.IMPLICIT_LITTLE,
    }:
        return f"{keyword} {capability.role}"
    syntaxes = [uids.keyword(uid, uids.TRANSFER_SYNTAX) for uid in capability.transfer_syntaxes]
    return {**_stated(capability), "sop_class": keyword, "transfer_syntaxes": syntaxes}


def _capabilities(ae: NetworkAE, editions: dict[str, str]) -> dict[str, Any]:
    uses = frozenset(map(_use, ae.capabilities))
    if uses == _uses():
        return {}
    names: list[str] = []
    for name in sorted(
        [*profiles.NAMES, *profiles.FIRST_EDITIONS.values()], key=lambda name: -len(_uses(name))
    ):
        if _uses(*names) < _uses(*names, name) <= uses:
            names.append(name)
    rest = [_capability(each) for each in ae.capabilities if not names or _use(each) not in _uses(*names)]
    names = [editions.get(name, name) for name in names]
    return {
        **({"profile": names[0] if len(names) == 1 else names} if names else {}),
        **({"capabilities": rest} if rest or not names else {}),
    }


def _connection(connection: Connection) -> dict[str, Any]:
    fields = _stated(connection, *["name"] * (connection.name == connection.address))
    if connection.tls_cipher_suites == ciphers.DEFAULT_SUITES:
        del fields["tls_cipher_suites"]
        fields["tls"] = True
    return fields


def _ae(device: Device, ae: NetworkAE, editions: dict[str, str]) -> dict[str, Any]:
    fields = _stated(ae, "capabilities", "acceptor")
    if len(device.connections) == 1 == len(ae.connections) and device.connections[0].speaks_dicom:
        del fields["connections"]
    elif not ae.connections:
        fields["connections"] = []
    if ae.acceptor != any(connection.port is not None for connection in device.connections_of(ae)):
        fields["acceptor"] = ae.acceptor
    return {
        "peers" if name == "preferred_called" else name: value
        for name, value in {**fields, **_capabilities(ae, editions)}.items()
    }


def _device(device: Device, editions: dict[str, str]) -> dict[str, Any]:
    fields = _stated(device, "connections", "aes")
    connections, aes = (
        list(map(_connection, device.connections)),
        [_ae(device, ae, editions) for ae in device.aes],
    )
    usual = len(connections) == 1 and connections[0].keys() <= {"name", *SHORT_CONNECTION}
    if usual and connections[0].get("name") == ("dicom-tls" if "tls" in connections[0] else "dicom"):
        fields.update({name: value for name, value in connections.pop().items() if name != "name"})
        if len(aes) == 1 and aes[0].keys() <= set(SHORT_AE.values()):
            fields.update({"aet" if name == "title" else name: value for name, value in aes.pop().items()})
    return {
        **fields,
        **({"connections": connections} if connections else {}),
        **({"aes": aes} if aes else {}),
    }


def _document(export: Export) -> dict[str, Any]:
    reserved = {"reserved_titles": export.reserved_titles} if export.reserved_titles else {}
    grown = [_uses(name) for name in profiles.FIRST_EDITIONS]
    aes = (
        ae for device in export.devices for ae in device.aes if len(ae.capabilities) >= min(map(len, grown))
    )
    settings = {"site": stated} if (stated := _stated(export.site)) else {}
    if settings or any(each <= frozenset(map(_use, ae.capabilities)) for ae in aes for each in grown):
        version, editions = FORMAT, {}
    else:  # Release 0.1 can read it too.
        version, editions = 1, {first: name for name, first in profiles.FIRST_EDITIONS.items()}
    return {
        "version": version,
        **settings,
        "devices": [_device(each, editions) for each in export.devices],
        **reserved,
    }


def write_json(export: Export) -> bytes:
    return json.dumps(_document(export), indent=2, ensure_ascii=False).encode() + b"\n"


def write_yaml(export: Export) -> bytes:
    import yaml

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        def represent_sequence(self, tag: str, sequence: list[Any], flow_style: bool | None = None) -> Any:
            short = all(isinstance(each, str) for each in sequence) and sum(map(len, sequence)) < 70
            return super().represent_sequence(tag, sequence, short)

    return yaml.dump(
        _document(export), Dumper=Dumper, sort_keys=False, allow_unicode=True, width=120, encoding="utf-8"
    )
