"""Reads a site from YAML or JSON, and reports every fault with its line."""

import base64
import difflib
import re
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import ValidationError

from dcmconf.errors import InvalidInputError, raise_all
from dcmconf.formats.document import Mapping
from dcmconf.formats.site import FORMAT, SHORT_AE, SHORT_CONNECTION, SYNONYMS, Site
from dcmconf.formats.source import MAX_PROBLEMS, Source
from dcmconf.model import ciphers, profiles
from dcmconf.model.base import Model, faults
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability, name_key
from dcmconf.model.site import SiteSettings
from dcmconf.model.values import parse_title

M = TypeVar("M", bound=Model)
_SWITCH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def as_list(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def with_binary_decoded(fields: dict[str, Any]) -> dict[str, Any]:
    if "vendor_data" not in fields:
        return fields
    try:
        data = [
            base64.b64decode("".join(each.split()), validate=True) for each in as_list(fields["vendor_data"])
        ]
    except (ValueError, AttributeError):
        raise InvalidInputError("vendor_data must be base64.") from None
    return {**fields, "vendor_data": data}


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.problems: list[str] = []
        self.editions: dict[str, str] = {}

    def fault(self, line: int, message: object) -> None:
        self.problems.append(f"{self.source.at(line)}: {message}")
        if len(self.problems) >= MAX_PROBLEMS:
            raise InvalidInputError(f"Gave up after {MAX_PROBLEMS} problems.", self.problems)

    def keyed(
        self, node: Any, line: int, what: str, known: Collection[str], synonyms: dict[str, str]
    ) -> Mapping:
        """A copy of a mapping with its keys in their standard spelling."""
        fields = Mapping(node.line() if isinstance(node, Mapping) else line)
        if not isinstance(node, Mapping):
            self.fault(line, f"{what} must be a set of 'key: value' lines, not {str(node)[:40]!r}.")
            return fields
        for key, value in node.items():
            name = re.sub(r"[\s-]+", "_", key.strip().lower())
            name = synonyms.get(name, name)
            if name in fields:
                self.fault(node.line(key), f"{name!r} is given twice.")
            elif name in known:
                fields[name], fields.lines[name] = value, node.line(key)
            elif not name.startswith(("x_", "$", ".")):  # Room for YAML anchors and for an editor's $schema.
                near = difflib.get_close_matches(name, [*known, *synonyms], n=1)
                self.fault(
                    node.line(key),
                    f"{what} has no field {key!r}." + (f" Did you mean {near[0]!r}?" if near else ""),
                )
        return fields

    def fields(self, model: type[Model], node: Any, line: int, what: str, *more: str) -> Mapping:
        return self.keyed(node, line, what, [*model.model_fields, *more], SYNONYMS[model])

    def build(self, model: type[M], fields: Mapping) -> M | None:
        values = {
            name: None if isinstance(value, str) and not value.strip() else value
            for name, value in fields.items()
        }
        try:
            values = with_binary_decoded(values)
        except InvalidInputError as error:
            self.fault(fields.line("vendor_data"), error)
            return None
        try:
            return model.model_validate(values) if fields else None
        except ValidationError as error:
            for place, message in faults(error):
                self.fault(fields.line(place[0] if place else ""), message)
            return None

    def capability(self, node: Any, line: int) -> TransferCapability | None:
        if isinstance(node, str):
            words, node = node.rpartition(" "), Mapping(line)
            if not words[0]:
                self.fault(line, f"The capability {words[2]!r} needs its role, as in '{words[2]} SCU'.")
                return None
            node.update(sop_class=words[0], role=words[2])
        return self.build(TransferCapability, self.fields(TransferCapability, node, line, "A capability"))

    def connection(self, node: Any, line: int, short: bool = False) -> Connection | None:
        fields = self.fields(Connection, node, line, "A connection", "tls")
        tls = None
        if "tls" in fields:
            if (tls := _SWITCH.get(str(fields.pop("tls")).lower())) is None:
                self.fault(fields.line("tls"), "tls is true or false.")
            fields.setdefault("tls_cipher_suites", ciphers.DEFAULT_SUITES if tls else [])
        if short:
            fields["name"] = "dicom-tls" if tls else "dicom"
        return self.build(Connection, fields)

    def ae(self, node: Any, line: int) -> NetworkAE | None:
        fields = self.fields(NetworkAE, node, line, "An AE", "profile")
        if "capabilities" in fields or "profile" in fields:
            listed = [
                self.capability(each, fields.line("capabilities"))
                for each in as_list(fields.get("capabilities"))
            ]
            try:
                names = [str(each).strip().lower() for each in as_list(fields.get("profile"))]
                named = [self.editions.get(name, name) for name in names]
                ready = profiles.profile(*named) if "profile" in fields else []
            except InvalidInputError as error:
                self.fault(fields.line("profile"), error)
                ready = []
            fields.pop("profile", None)
            fields["capabilities"] = [*ready, *filter(None, listed)]
        return self.build(NetworkAE, fields)

    def device(self, node: Any, line: int) -> Device | None:
        fields = self.fields(Device, node, line, "A device", *SHORT_CONNECTION, *SHORT_AE)
        if isinstance(node, Mapping) and not node:
            self.fault(line, "A device needs a name.")
        connections = [
            self.connection(each, fields.line("connections"))
            for each in as_list(fields.pop("connections", None))
        ]
        aes = [self.ae(each, fields.line("aes")) for each in as_list(fields.pop("aes", None))]
        if part := _split_off(fields, SHORT_CONNECTION):
            connections.insert(0, self.connection(part, part.line(), short=True))
        if part := _split_off(fields, SHORT_AE):
            if "title" in part:
                aes.insert(0, self.ae(part, part.line()))
            else:
                self.fault(
                    part.line(), f"{next(iter(part))!r} belongs to an AE: add 'aet', or move it into 'aes'."
                )
        if fields or connections or aes:
            fields.update(connections=list(filter(None, connections)), aes=list(filter(None, aes)))
        return self.build(Device, fields)

    def site(self, document: Any) -> Site:
        if isinstance(document, list) or (isinstance(document, Mapping) and "name" in document):
            # Just the devices, or one as 'device show --json' prints it.
            document, devices = (
                Mapping(1),
                document,
            )
            document["devices"] = devices
        top = self.keyed(document, 1, "A site", ["version", "devices", "reserved_titles", "site"], {})
        version = str(top.get("version", FORMAT)).strip().removesuffix(".0")
        self.editions = profiles.FIRST_EDITIONS if version == "1" else {}
        if version not in ("1", str(FORMAT)):
            raise InvalidInputError(
                f"{self.source.at(top.line('version'))}: "
                f"this dcmconf reads versions 1 to {FORMAT}, not {top['version']}."
            )
        site, seen = Site(), dict[str, int]()
        if top.get("site") is not None:
            given = self.fields(SiteSettings, top["site"], top.line("site"), "The site")
            site.settings = self.build(SiteSettings, given) or SiteSettings()
        for node in as_list(top.get("devices")):
            line = node.line() if isinstance(node, Mapping) else top.line("devices")
            if device := self.device(node, line):
                if name_key(device.name) in seen:
                    self.fault(
                        line, f"Device {device.name!r} is on line {seen[name_key(device.name)]} already."
                    )
                seen[name_key(device.name)] = line
                site.devices.append(device)
                if "host" in map(str.lower, node):
                    site.short.add(device.name)
                site.places.append(self.source.at(line))
        for title in as_list(top.get("reserved_titles")):
            try:
                site.reserved_titles.append(parse_title(title if isinstance(title, str) else ""))
            except InvalidInputError as error:
                self.fault(top.line("reserved_titles"), error)
        return site


def _split_off(fields: Mapping, keys: dict[str, str]) -> Mapping:
    present = [key for key in fields if key in keys]
    part = Mapping(fields.line(present[0]) if present else 0)
    for key in present:
        part[keys[key]], part.lines[keys[key]] = fields.pop(key), fields.line(key)
    return part


def read(source: Source, document: Any) -> Site:
    if document is None:
        raise InvalidInputError(f"{source.name} is empty.")
    reader = _Reader(source)
    site = reader.site(document)
    raise_all(reader.problems, f"{source.name} was not read")
    return site


def read_ae(source: Source, node: Mapping) -> NetworkAE:
    reader = _Reader(source)
    ae = reader.ae(node, node.line())
    raise_all(reader.problems, f"{source.name} was not read")
    if ae is None:
        raise InvalidInputError(f"{source.name}: an AE needs a title.")
    return ae
