"""Devices, AEs and answers as text."""

from typing import TYPE_CHECKING

from dcmconf.cli.output import aligned, cell

if TYPE_CHECKING:
    from dcmconf.model.answers import Resolution
    from dcmconf.model.base import Model
    from dcmconf.model.objects import Device, NetworkAE, TransferCapability

_LISTED = 40  # capabilities in a device's overview


def _fields(model: "Model", indent: str, *without: str) -> list[str]:
    rows = [
        (f"{name.replace('_', ' ')}:", value)
        for name, value in model
        if name not in without and value not in (None, []) and not isinstance(value, dict)
    ]
    rows += [(f"{name}:", text) for name, text in getattr(model, "fields", {}).items()]
    rows += [(f"calls {title} for:", named) for title, named in getattr(model, "services", {}).items()]
    return aligned(rows, indent)


def capability_rows(capabilities: "list[TransferCapability]") -> list[tuple[str, str, list[str]]]:
    from dcmconf.model import uids

    return sorted(
        (uids.name(each.sop_class), each.role, list(map(uids.name, each.transfer_syntaxes)))
        for each in capabilities
    )


def ae_lines(device: "Device", ae: "NetworkAE", *, in_full: bool) -> list[str]:
    from dcmconf.model import answers

    resolution = answers.resolve(device, ae)
    where = (
        f"at {', '.join(map(str, resolution.endpoints))}"
        if resolution.endpoints
        else f"(cannot be called: {resolution.problem})"
    )
    roles: dict[str, list[str]] = {}
    for name, role, _ in (rows := capability_rows(ae.capabilities)):
        roles.setdefault(name, []).append(role)
    lines = aligned(rows if in_full else list(roles.items())[:_LISTED], "    ")
    if len(lines) < len(roles):
        lines.append(f"    ... and {len(roles) - len(lines)} more; see 'dcmconf capability list'")
    return [
        cell(f"AE {ae.title} {where}"),
        *_fields(ae, "  ", "title", "capabilities"),
        *["  capabilities:"] * bool(lines),
        *lines,
    ]


def device_lines(device: "Device") -> list[str]:
    lines = [cell(f"Device {device.name}"), *_fields(device, "  ", "name", "connections", "aes")]
    for connection in device.connections:
        lines += [
            cell(f"Connection {connection.name} at {connection.address}"),
            *_fields(connection, "  ", "name", "host", "port"),
        ]
    return lines + [line for ae in device.aes for line in ae_lines(device, ae, in_full=False)]


def peer_row(peer: "Resolution") -> tuple[object, ...]:
    return peer.title, peer.device, peer.endpoints or f"({peer.problem})"
