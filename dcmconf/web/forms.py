"""Each form of the console: its fields, and the directory call that its values lead to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from dcmconf.directory.api import Directory
from dcmconf.directory.plan import Plan
from dcmconf.errors import NotFoundError
from dcmconf.model import ciphers, profiles, uids
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, TransferCapability
from dcmconf.web.visit import link

Values = dict[str, Any]


@dataclass(frozen=True)
class Field:
    """A "title" is checked as it is typed; "lines" is a list; "inherit" is yes, no, or as the device."""

    name: str
    label: str
    kind: Literal["text", "title", "lines", "block", "switch", "inherit", "choices"] = "text"
    help: str = ""
    value: Any = None
    required: bool = False
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Form:
    """With `only_changes`, the action gets just the values that the user changed."""

    heading: str
    fields: list[Field]
    action: Callable[[Values], Plan]
    back: str
    then: Callable[[Values], str] | None = None
    only_changes: bool = False
    introduction: str = ""


class Query(dict[str, str]):
    def __missing__(self, key: str) -> str:
        raise NotFoundError(f"The address of this form lacks its {key}.")


Builder = Callable[[Directory, Query], Form]
FORMS: dict[str, Builder] = {}


def _form(build: Builder) -> Builder:
    FORMS[build.__name__.replace("_", "-")] = build
    return build


def _page(name: str) -> str:
    return link("/device", name=name)


def _filled(fields: list[Field], model: Model) -> list[Field]:
    return [replace(each, value=getattr(model, each.name)) for each in fields]


def _given(values: Mapping[str, Any]) -> Values:
    return {name: value for name, value in values.items() if value not in (None, [])}


_NAME = Field("name", "Name", required=True)
_HOST = Field("host", "Host", help="A DNS name or an IP address.", required=True)
_PORT = Field("port", "Port", help="Leave it empty if the device only sends.")
_TITLE = Field("title", "AE title", "title", "Up to 16 characters. Case counts.", required=True)
_USE_RESERVED = Field("use_reserved", "Take the title if it is only reserved", "switch")
_PROFILES = Field(
    "profiles",
    "Capability profiles",
    "choices",
    "With none, the AE gets Verification only.",
    choices=profiles.NAMES,
)
_DESCRIPTION = Field("description", "Description")
_SERIAL = Field("serial_number", "Serial number", help="A modality can find its configuration by it.")
_DEVICE = [
    Field("types", "Types", "lines", "One per line: CT, MR, US, PT, ARCHIVE, WSD and so on."),
    Field("departments", "Departments", "lines", "One per line."),
    Field("manufacturer", "Manufacturer"),
    Field("model", "Model"),
    _SERIAL,
    _DESCRIPTION,
]
_AE = [
    Field("preferred_called", "Sends to", "lines", "AE titles, one per line."),
    Field("preferred_calling", "Expects calls from", "lines", "AE titles, one per line."),
    Field("clusters", "Clusters", "lines", "One per line."),
    Field("character_sets", "Character sets", "lines", "Such as ISO_IR 192, one per line."),
    _DESCRIPTION,
    Field("installed", "Installed", "inherit"),
    Field("acceptor", "Accepts associations", "switch", value=True),
    Field("initiator", "Initiates associations", "switch", value=True),
]
_CONNECTION = [
    _NAME,
    _HOST,
    _PORT,
    Field("installed", "Installed", "inherit"),
    Field("web_path", "DICOMweb path", help="Only if it serves DICOMweb and no associations."),
    Field("tls", "Takes TLS only", "switch"),
]
_REMOVAL = [
    Field("keep_titles", "Keep the AE titles reserved", "switch"),
    Field("force", "Force: remove it although other AEs send to it", "switch"),
]


@_form
def device_add(directory: Directory, query: Query) -> Form:
    fields = [
        _NAME,
        _TITLE,
        _HOST,
        _PORT,
        _USE_RESERVED,
        Field("tls", "The port takes TLS only", "switch"),
        _PROFILES,
        replace(_AE[0], name="peers"),
        *_DEVICE,
    ]
    return Form(
        "Add a device",
        fields,
        lambda values: directory.provision(**_given(values)),
        "/",
        lambda values: _page(values["name"]),
    )


@_form
def device_edit(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    more = [
        Field("station_name", "Station name"),
        Field("issuer_of_patient_id", "Issuer of patient ID"),
        Field("institutions", "Institutions", "lines", "One per line."),
        Field("software_versions", "Software versions", "lines", "One per line."),
        Field("installed", "Installed", "switch"),
    ]
    return Form(
        f"Edit {device.name}",
        _filled([*_DEVICE, *more], device),
        lambda values: directory.set_device(device.name, **values),
        _page(device.name),
        only_changes=True,
    )


@_form
def device_rename(directory: Directory, query: Query) -> Form:
    name = directory.device(query["device"]).name
    return Form(
        f"Rename {name}",
        [replace(_NAME, value=name)],
        lambda values: directory.rename_device(name, values["name"]),
        _page(name),
        lambda values: _page(values["name"]),
    )


@_form
def device_clone(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    hosts = [
        replace(_HOST, name=f"host{n}", label=f"Host, in place of {host}")
        for n, host in enumerate(dict.fromkeys(each.host for each in device.connections))
    ]
    titles = [
        replace(_TITLE, name=f"title{n}", label=f"AE title, in place of {ae.title}")
        for n, ae in enumerate(device.aes)
    ]

    def clone(values: Values) -> Plan:
        return directory.clone_device(
            device.name,
            values["name"],
            hosts=[values[each.name] for each in hosts],
            titles=[values[each.name] for each in titles],
            use_reserved=values["use_reserved"],
            serial_number=values["serial_number"],
        )

    return Form(
        f"Clone {device.name}",
        [_NAME, _SERIAL, *hosts, *titles, _USE_RESERVED],
        clone,
        _page(device.name),
        lambda values: _page(values["name"]),
    )


@_form
def device_remove(directory: Directory, query: Query) -> Form:
    name = directory.device(query["device"]).name
    return Form(
        f"Remove {name}",
        _REMOVAL,
        lambda values: directory.remove_device(name, **values),
        _page(name),
        lambda _: "/",
    )


@_form
def ae_add(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    names = [each.name for each in device.connections if each.speaks_dicom]

    def add(values: Values) -> Plan:
        return directory.add_ae(
            device.name, capabilities=profiles.profile(*values.pop("profiles")), **_given(values)
        )

    fields = [
        _TITLE,
        Field("connections", "Connections", "choices", value=names, choices=names, required=True),
        _USE_RESERVED,
        _PROFILES,
        *_AE,
    ]
    return Form(f"Add an AE to {device.name}", fields, add, _page(device.name))


@_form
def ae_edit(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    fields = [
        Field("connections", "Connections", "choices", choices=[each.name for each in device.connections]),
        *_AE,
    ]
    return Form(
        f"Edit AE {title}",
        _filled(fields, device.ae(title)),
        lambda values: directory.set_ae(title, **values),
        _page(device.name),
        only_changes=True,
    )


@_form
def ae_rename(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    return Form(
        f"Rename AE {title}",
        [replace(_TITLE, name="new"), _USE_RESERVED],
        lambda values: directory.rename_ae(title, **values),
        _page(device.name),
        introduction=(
            "Its reservation, and other AEs' lists of peers, follow. "
            "Devices that do not read the directory must be told."
        ),
    )


@_form
def ae_remove(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    return Form(
        f"Remove AE {title}",
        _REMOVAL,
        lambda values: directory.remove_ae(title, **values),
        _page(device.name),
    )


def _connection_fields(values: Values) -> Values:
    suites = {"tls_cipher_suites": ciphers.DEFAULT_SUITES * values["tls"]} if "tls" in values else {}
    return {**{name: value for name, value in values.items() if name not in ("tls", "titles")}, **suites}


@_form
def connection_add(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    titles = [ae.title for ae in device.aes]
    fields = [*_CONNECTION, Field("titles", "Used by", "choices", value=titles, choices=titles)]
    return Form(
        f"Add a connection to {device.name}",
        fields,
        lambda values: directory.add_connection(
            device.name, Connection(**_connection_fields(values)), titles=values["titles"]
        ),
        _page(device.name),
    )


@_form
def connection_edit(directory: Directory, query: Query) -> Form:
    device, name = directory.device(query["device"]), query["connection"]
    if not (connection := next((each for each in device.connections if each.name == name), None)):
        raise NotFoundError(f"Device {device.name!r} has no connection {name!r}.")
    return Form(
        f"Edit connection {name} of {device.name}",
        _filled(_CONNECTION, connection),
        lambda values: directory.set_connection(device.name, name, **_connection_fields(values)),
        _page(device.name),
        only_changes=True,
    )


@_form
def connection_remove(directory: Directory, query: Query) -> Form:
    return Form(
        "Remove a connection",
        [],
        lambda _: directory.remove_connection(query["device"], query["connection"]),
        _page(query["device"]),
    )


@_form
def capability_add(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])

    def add(values: Values) -> Plan:
        named = [
            TransferCapability(sop_class=each, role=role, transfer_syntaxes=values["syntaxes"])
            for each in values["sop_classes"]
            for role in values["roles"]
        ]
        return directory.add_capabilities(
            title, [*(profiles.profile(*values["profiles"]) if values["profiles"] else ()), *named]
        )

    fields = [
        replace(_PROFILES, help=""),
        Field(
            "sop_classes",
            "Further SOP classes",
            "lines",
            "Names or UIDs, one per line, such as RT Dose Storage.",
        ),
        Field(
            "syntaxes",
            "Their transfer syntaxes",
            "lines",
            value=[uids.name(uids.EXPLICIT_LITTLE), uids.name(uids.IMPLICIT_LITTLE)],
        ),
        Field(
            "roles",
            "Their roles",
            "choices",
            "SCU asks for the service; SCP provides it.",
            ["SCP"],
            True,
            ["SCU", "SCP"],
        ),
    ]
    return Form(f"Add capabilities to AE {title}", fields, add, _page(device.name))


@_form
def capability_remove(directory: Directory, query: Query) -> Form:
    back = _page(directory.device_of(query["title"]).name)
    return Form(
        "Remove a capability",
        [],
        lambda _: directory.remove_capabilities(query["title"], [query["sop_class"]], role=query["role"]),
        back,
    )


@_form
def certificate_add(directory: Directory, query: Query) -> Form:
    name = directory.device(query["device"]).name
    fields = [
        Field("pem", "Certificate", "block", "In PEM. Never paste a private key.", required=True),
        Field("authorized", "It is of a node that this device accepts, and not its own", "switch"),
    ]
    return Form(
        f"Add a certificate to {name}",
        fields,
        lambda values: directory.add_certificate(
            name, values["pem"].encode(), authorized=values["authorized"]
        ),
        _page(name),
    )


@_form
def certificate_remove(directory: Directory, query: Query) -> Form:
    return Form(
        "Remove a certificate",
        [],
        lambda _: directory.remove_certificate(query["device"], query["which"]),
        _page(query["device"]),
    )


@_form
def title_reserve(directory: Directory, query: Query) -> Form:
    return Form(
        "Reserve an AE title",
        [_TITLE],
        lambda values: directory.reserve(values["title"]),
        "/titles",
        introduction="For a device that is yet to come.",
    )


@_form
def title_release(directory: Directory, query: Query) -> Form:
    return Form("Release an AE title", [], lambda _: directory.release_title(query["title"]), "/titles")


@_form
def fix(directory: Directory, query: Query) -> Form:
    only = [query["only"]] if "only" in query else []
    return Form(
        "Repair", [], lambda _: directory.fix(only=only, ignore=directory._settings.ignore_rules), "/check"
    )


@_form
def undo(directory: Directory, query: Query) -> Form:
    number = int(query["id"]) if query["id"].isdecimal() and len(query["id"]) < 10 else 0
    return Form("Undo", [], lambda _: directory.undo(number), "/history")
