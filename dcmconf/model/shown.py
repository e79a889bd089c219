"""A device's fields as text, to be shown, searched and filtered."""

from collections.abc import Iterator

from dcmconf.model import pairs
from dcmconf.model.base import Model, described
from dcmconf.model.objects import Device, NetworkAE, name_key


def _texts(model: Model) -> Iterator[tuple[str, str, list[str]]]:
    """Name, label and values of each field that has any."""
    for name, (about, _) in described(type(model)).items():
        value = getattr(model, name)
        if isinstance(value, bool):
            yield name, about.label, ["Yes" if value else "No"]
        elif isinstance(value, dict) and isinstance(model, Device):
            yield from ((own, own, [text]) for own, text in value.items())
        elif isinstance(value, dict):
            yield name, about.label, pairs.as_lines(value)
        elif value:
            yield name, about.label, value if isinstance(value, list) else [value]


def labelled(model: Model) -> list[tuple[str, list[str]]]:
    return [(label, texts) for _, label, texts in _texts(model)]


def values_of(device: Device, field: str, ae: NetworkAE | None = None) -> list[str]:
    """Of the device, and its connections and AEs or only those of `ae`. `field` is a name or a label."""
    parts = (*device.connections_of(ae), ae) if ae else (*device.connections, *device.aes)
    return [
        text
        for part in (device, *parts)
        for name, label, texts in _texts(part)
        if name_key(field) in (name_key(name), name_key(label))
        for text in texts
    ]


def searchable(device: Device) -> str:
    parts = (device, *device.connections)
    return " ".join(
        text for part in parts for name, _, texts in _texts(part) if name != "installed" for text in texts
    )
