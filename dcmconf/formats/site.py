"""The site as YAML or JSON that a person would like to write: what it consists of, and its JSON Schema."""

from dataclasses import dataclass, field
from typing import Any

from dcmconf.model import profiles
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model.site import SiteSettings
from dcmconf.tree import mapping, schema
from dcmconf.tree.pairs import CODECS

FORMAT = 2  # It adds `site` to version 1, and some of its profiles hold more.
# A device with one connection and one AE may state their fields on itself, under these keys.
SHORT_CONNECTION = {
    "host": "host",
    "port": "port",
    "tls": "tls",
    "mac": "mac",
    "fixed_address": "fixed_address",
}
SHORT_AE = {
    "services": "services",
    "aet": "title",
    "profile": "profile",
    "peers": "peers",
    "clusters": "clusters",
    "capabilities": "capabilities",
}
# Other spellings of fields.
SYNONYMS: dict[type[Model], dict[str, str]] = {
    Device: {
        "type": "types",
        "serial": "serial_number",
        "department": "departments",
        "institution": "institutions",
    },
    NetworkAE: {"aet": "title", "peers": "preferred_called"},
    Connection: {},
    TransferCapability: {},
    SiteSettings: {},
}


@dataclass
class Site:
    """`places` says where each device is in the file; `short` names those in the short form."""

    devices: list[Device] = field(default_factory=list)
    reserved_titles: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    short: set[str] = field(default_factory=set)
    settings: SiteSettings | None = None


def json_schema() -> dict[str, Any]:
    """For editors. dcmconf itself checks more, such as hosts and keywords."""
    text = {
        "type": ["string", "number", "boolean"],
        "description": "Taken as typed: 0123, NO and 1.10 are text.",
    }
    title = {**text, "maxLength": 16, "pattern": r"^[ -\[\]-~]+$"}
    scalars: dict[str | None, dict[str, Any]] = {
        "bool": {"type": "boolean"},
        "int": {"type": "integer", "minimum": 1, "maximum": 65535},
    }

    def many(item: dict[str, Any]) -> dict[str, Any]:
        return {"anyOf": [item, {"type": "array", "items": item}, {"type": "null"}]}

    def children(name: str) -> dict[str, Any]:
        return {"type": "array", "items": {"$ref": f"#/$defs/{name}"}}

    def fields(model: type[Model], **more: Any) -> dict[str, Any]:
        found = {}
        for each in mapping.bindings(model):
            is_title = each.attribute in (schema.TITLE, schema.ALIAS, *schema.PREFERRED)
            item = title if is_title else scalars.get(schema.kind_of(each.attribute), text)
            described = many(item) if each.many else {"anyOf": [item, {"type": "null"}]}
            if (codec := CODECS.get(each.attribute)) and codec.key:
                described = {"type": ["object", "null"], "additionalProperties": many(text)}
            found[each.field] = {
                **described,
                "description": schema.KNOWN[each.attribute].purpose or each.attribute,
            }
        return {**found, **{short: found[long] for short, long in SYNONYMS[model].items()}, **more}

    def closed(properties: dict[str, Any], *required: str) -> dict[str, Any]:
        return {
            "type": "object",
            "properties": properties,
            "required": list(required),
            "additionalProperties": False,
        }

    connection = fields(Connection, tls=scalars["bool"])
    ae = fields(
        NetworkAE,
        connections=many(text),
        profile=many({"enum": [*profiles.NAMES, *profiles.FIRST_EDITIONS.values()]}),
        capabilities=children("capability"),
    )
    short = {**{key: connection[key] for key in SHORT_CONNECTION}, **{key: ae[key] for key in SHORT_AE}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A dcmconf site",
        **closed(
            {
                "version": {"enum": [1, FORMAT]},
                "devices": children("device"),
                "reserved_titles": many(title),
                "site": closed(fields(SiteSettings)),
            }
        ),
        "$defs": {
            "device": closed(
                fields(Device, connections=children("connection"), aes=children("ae"), **short), "name"
            ),
            "connection": closed(connection, "host"),
            "ae": {**closed(ae), "anyOf": [{"required": ["title"]}, {"required": ["aet"]}]},
            "capability": {
                "anyOf": [
                    {
                        "type": "string",
                        "pattern": r" [Ss][Cc][UuPp]$",
                        "description": "A SOP class and a role.",
                    },
                    closed(fields(TransferCapability), "sop_class", "role"),
                ]
            },
        },
    }
