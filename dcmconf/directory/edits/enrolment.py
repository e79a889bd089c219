"""A new device enters itself, from a template and one of its own DICOM files."""

import re
import warnings
from pathlib import Path
from typing import Any

from dcmconf import files
from dcmconf.directory.edits import devices, registry
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.formats import document, site_reader
from dcmconf.formats.source import Source
from dcmconf.model.base import described
from dcmconf.model.objects import Device
from dcmconf.store.base import Scope
from dcmconf.tree import mapping
from dcmconf.tree.filters import Equals

# H.1.1.1: these should be what the device writes into its instances.
_KEYWORDS = {name: about.keyword for name, (about, _) in described(Device).items() if about.keyword}


def identity_in(path: Path) -> dict[str, Any]:
    """The equipment's attributes, and nothing about the patient."""
    import pydicom
    from pydicom.multival import MultiValue

    many = {each.field for each in mapping.bindings(Device) if each.many}
    fields = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dataset = pydicom.dcmread(
                path, stop_before_pixels=True, specific_tags=list(_KEYWORDS.values()), force=True
            )
            for field, keyword in _KEYWORDS.items():
                value = dataset.get(keyword) or ""
                if texts := [
                    text
                    for each in (value if isinstance(value, MultiValue) else [value])
                    if (text := str(each).strip())
                ]:
                    fields[field] = texts if field in many else texts[0]
    except OSError as error:
        raise files.file_error("read", path, error) from None
    except Exception as error:  # pydicom has no common base for what a damaged file raises.
        raise InvalidInputError(f"{path} is not a readable DICOM file ({error}).") from None
    if not fields:
        raise InvalidInputError(f"{path} is no DICOM file, or says nothing about the equipment that made it.")
    return fields


def _template(source: Source) -> document.Mapping:
    node = document.read_json(source) if source.name.lower().endswith(".json") else document.read_yaml(source)
    if isinstance(node, dict) and isinstance(node.get("devices"), list) and len(node["devices"]) == 1:
        node = node["devices"][0]
    if not isinstance(node, document.Mapping) or "devices" in node:
        raise InvalidInputError(
            f"{source.name} must describe one device. 'dcmconf example modality-template' prints a template."
        )
    return node


def _parts(node: document.Mapping, key: str) -> list[dict[str, Any]]:
    listed = node.get(key)
    return [node, *(each for each in (listed if isinstance(listed, list) else ()) if isinstance(each, dict))]


def register(
    draft: Draft,
    template: str | Path,
    dicom_file: str | Path,
    *,
    host: str | None = None,
    serial: str | None = None,
) -> str:
    """Add the device that made `dicom_file`, as `template` describes it.

    If it is there, only refresh its identity.
    """
    source = draft.input("template", lambda: Source.open(template))
    fields = dict(draft.input("identity", lambda: identity_in(Path(dicom_file))))
    node = _template(source)
    if not (serial := serial or fields.get("serial_number")):
        raise InvalidInputError(
            f"{dicom_file} has no Device Serial Number, by which the device is to be found again. "
            "Give --serial."
        )
    fields["serial_number"] = serial
    for entry in draft.store.search(draft.layout.devices, Scope.CHILDREN, Equals(queries.SERIAL, serial)):
        stored = draft.device(entry.dn.name)
        known = mapping.read_device(draft.after, stored)
        if (known.manufacturer or "").lower() not in (
            "",
            fields.get("manufacturer", known.manufacturer or "").lower(),
        ):
            raise ConflictError(
                f"Device {known.name!r} has the serial number {serial!r} too, but is made by "
                f"{known.manufacturer}."
            )
        draft.titles += [ae.title for ae in known.aes]
        if host and host.lower() not in (each.host.lower() for each in known.connections):
            draft.notes.append(
                f"Device {known.name!r} is known at another host, which stays. "
                "If it has moved, use 'device set --host'."
            )
        return devices.set_device(draft, known.name, **fields)
    words = {
        "serial": serial,
        "model": fields.get("model", "Device"),
        "station": fields.get("station_name", serial),
    }
    node["name"] = re.sub(
        r"\{(serial|model|station)\}", lambda found: words[found[1]], str(node.get("name") or "{station}")
    )
    for connection in _parts(node, "connections") if host else ():
        if connection is not node or "connections" not in node or "host" in node:
            connection["host"] = host
    chosen: list[str] = []
    for ae in _parts(node, "aes"):
        for key in ("aet", "title"):
            if isinstance(ae.get(key), str) and "{n" in ae[key]:
                ae[key] = registry.next_free(draft.store, ae[key], chosen)
                chosen.append(ae[key])
                draft.assume_absent(draft.layout.reservation(ae[key]).dn)
    described = site_reader.read(source, node).devices[0]
    identity = Device(name=described.name, **fields)
    device = described.model_copy(update={field: getattr(identity, field) for field in fields})
    return devices.add_new(draft, device, free=chosen)
