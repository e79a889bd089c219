"""Each form of the console: its fields, and the directory call that its values lead to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import NotFoundError
from dcmconf.model import ciphers, pairs, profiles, uids
from dcmconf.model.base import Model
from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model.site import SiteSettings
from dcmconf.web.fields import (
    AE,
    CONNECTION,
    DEVICE,
    FORCE,
    HOST,
    NAME,
    PORT,
    PROFILES,
    REMOVAL,
    SERIAL,
    TITLE,
    USE_RESERVED,
    Field,
    Form,
    Query,
    Values,
    fields_of,
    form,
)
from dcmconf.web.visit import link


def _page(name: str) -> str:
    return link("/device", name=name)


def _filled(fields: list[Field], model: Model) -> list[Field]:
    values = (getattr(model, each.name) for each in fields)
    return [
        replace(each, value=pairs.as_lines(value) if isinstance(value, dict) else value)
        for each, value in zip(fields, values, strict=True)
    ]


def _whole(values: Values, model: Model) -> Values:
    """A form shows all names and values, so one whose line is gone is taken out."""
    for name, stored in model:
        if isinstance(stored, dict) and values.get(name):
            given = (pairs.parse_fields if isinstance(model, Device) else pairs.parse_routes)(values[name])
            values = {**values, name: {**dict.fromkeys(stored.keys() - _same(stored, given), ""), **given}}
    return values


def _same(stored: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
    return {name for name in stored if name.lower() in map(str.lower, given)}


def _given(values: Mapping[str, Any]) -> Values:
    return {name: value for name, value in values.items() if value not in (None, [])}


@form
def device_add(directory: Directory, query: Query) -> Form:
    fields = [
        NAME,
        TITLE,
        HOST,
        PORT,
        USE_RESERVED,
        Field("tls", "The port takes TLS only", "switch"),
        PROFILES,
        replace(fields_of(NetworkAE, "preferred_called")[0], name="peers"),
        *fields_of(NetworkAE, "services"),
        *fields_of(Connection, "mac", "fixed_address"),
        *fields_of(Device, "types", "departments", "institutions", "manufacturer", "model"),
        *fields_of(Device, "serial_number", "description", "fields"),
    ]
    return Form(
        "Add a device",
        fields,
        lambda values: directory.provision(**_given(values)),
        "/",
        lambda values: _page(values["name"]),
    )


@form
def device_edit(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    return Form(
        f"Edit {device.name}",
        _filled(DEVICE, device),
        lambda values: directory.set_device(device.name, **_whole(values, device)),
        _page(device.name),
        only_changes=True,
    )


@form
def device_rename(directory: Directory, query: Query) -> Form:
    name = directory.device(query["device"]).name
    return Form(
        f"Rename {name}",
        [replace(NAME, value=name)],
        lambda values: directory.rename_device(name, values["name"]),
        _page(name),
        lambda values: _page(values["name"]),
    )


@form
def device_clone(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    # Named by what they replace, so that a change to the original meanwhile cannot swap them.
    hosts = [
        replace(HOST, name=f"host-{host}", label=f"Host, in place of {host}")
        for host in dict.fromkeys(each.host for each in device.connections)
    ]
    titles = [
        replace(TITLE, name=f"title-{ae.title.encode().hex()}", label=f"AE title, in place of {ae.title}")
        for ae in device.aes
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
        [NAME, SERIAL, *hosts, *titles, USE_RESERVED],
        clone,
        _page(device.name),
        lambda values: _page(values["name"]),
    )


@form
def device_replace(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    fields = [
        replace(NAME, value=device.name),
        SERIAL,
        *_filled(fields_of(Device, "manufacturer", "model"), device),
        *fields_of(Connection, "mac"),
        *_filled(fields_of(Device, "fields"), device),
        replace(PROFILES, help="With none, it keeps the old machine's capabilities."),
    ]

    def swap(values: Values) -> Plan:
        name = values.pop("name")
        new_name = None if name == device.name else name
        return directory.swap_device(device.name, new_name=new_name, **_whole(values, device))

    return Form(
        f"Replace {device.name} by a new machine",
        fields,
        swap,
        _page(device.name),
        lambda values: _page(values["name"]),
        introduction="Its AE titles, addresses and routes stay, so its peers need no change.",
    )


@form
def device_remove(directory: Directory, query: Query) -> Form:
    name = directory.device(query["device"]).name
    return Form(
        f"Remove {name}",
        REMOVAL,
        lambda values: directory.remove_device(name, **values),
        _page(name),
        lambda _: "/",
    )


@form
def ae_add(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    names = [each.name for each in device.connections if each.speaks_dicom]

    def add(values: Values) -> Plan:
        chosen = values.pop("profiles")
        return directory.add_ae(
            device.name, **_given({**values, "capabilities": chosen and profiles.profile(*chosen)})
        )

    fields = [
        TITLE,
        Field("connections", "Connections", "choices", value=names, choices=names, required=True),
        USE_RESERVED,
        PROFILES,
        *AE,
    ]
    return Form(f"Add an AE to {device.name}", fields, add, _page(device.name))


@form
def ae_edit(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    fields = [
        Field("connections", "Connections", "choices", choices=[each.name for each in device.connections]),
        *AE,
    ]
    return Form(
        f"Edit AE {title}",
        _filled(fields, device.ae(title)),
        lambda values: directory.set_ae(title, **_whole(values, device.ae(title))),
        _page(device.name),
        only_changes=True,
    )


@form
def ae_rename(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    return Form(
        f"Rename AE {title}",
        [replace(TITLE, name="new"), USE_RESERVED],
        lambda values: directory.rename_ae(title, **values),
        _page(device.name),
        introduction=(
            "Its reservation, and other AEs' lists of peers, follow. "
            "Devices that do not read the directory must be told."
        ),
    )


@form
def ae_remove(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])
    return Form(
        f"Remove AE {title}",
        REMOVAL,
        lambda values: directory.remove_ae(title, **values),
        _page(device.name),
    )


def _connection_fields(values: Values) -> Values:
    suites = {"tls_cipher_suites": ciphers.DEFAULT_SUITES * values["tls"]} if "tls" in values else {}
    return {**{name: value for name, value in values.items() if name not in ("tls", "titles")}, **suites}


@form
def connection_add(directory: Directory, query: Query) -> Form:
    device = directory.device(query["device"])
    titles = [ae.title for ae in device.aes]
    fields = [*CONNECTION, Field("titles", "Used by", "choices", value=titles, choices=titles)]
    return Form(
        f"Add a connection to {device.name}",
        fields,
        lambda values: directory.add_connection(
            device.name, Connection(**_connection_fields(values)), titles=values["titles"]
        ),
        _page(device.name),
    )


@form
def connection_edit(directory: Directory, query: Query) -> Form:
    device, name = directory.device(query["device"]), query["connection"]
    if not (connection := next((each for each in device.connections if each.name == name), None)):
        raise NotFoundError(f"Device {device.name!r} has no connection {name!r}.")
    return Form(
        f"Edit connection {name} of {device.name}",
        _filled(CONNECTION, connection),
        lambda values: directory.set_connection(device.name, name, **_connection_fields(values)),
        _page(device.name),
        only_changes=True,
    )


@form
def connection_remove(directory: Directory, query: Query) -> Form:
    return Form(
        "Remove a connection",
        [FORCE],
        lambda values: directory.remove_connection(query["device"], query["connection"], **values),
        _page(query["device"]),
    )


def _sop_class_names() -> list[str]:
    current = (uid for uid in uids.registered(uids.SOP_CLASS) if not uids.is_retired(uid))
    return sorted({uids.name(uid) for uid in current if uids.parse_sop_class(uids.name(uid)) == uid})


@form
def capability_add(directory: Directory, query: Query) -> Form:
    device = directory.device_of(title := query["title"])

    def add(values: Values) -> Plan:
        named = [
            TransferCapability(sop_class=each, role=role, transfer_syntaxes=values["syntaxes"])
            for each in (*values["picked"], *values["sop_classes"])
            for role in values["roles"]
        ]
        return directory.add_capabilities(
            title, [*(profiles.profile(*values["profiles"]) if values["profiles"] else ()), *named]
        )

    fields = [
        replace(PROFILES, help=""),
        Field("picked", "SOP classes", "catalog", choices=_sop_class_names()),
        Field(
            "sop_classes",
            "Further SOP classes",
            "lines",
            "Names or UIDs, one per line, such as a vendor's private ones.",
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


@form
def capability_remove(directory: Directory, query: Query) -> Form:
    back = _page(directory.device_of(query["title"]).name)
    return Form(
        "Remove a capability",
        [],
        lambda _: directory.remove_capabilities(query["title"], [query["sop_class"]], role=query["role"]),
        back,
    )


@form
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


@form
def certificate_remove(directory: Directory, query: Query) -> Form:
    return Form(
        "Remove a certificate",
        [],
        lambda _: directory.remove_certificate(query["device"], query["which"]),
        _page(query["device"]),
    )


@form
def site_edit(directory: Directory, query: Query) -> Form:
    return Form(
        "Network of the site",
        _filled(fields_of(SiteSettings), directory.site()),
        lambda values: directory.set_site(**values),
        "/export",
        only_changes=True,
        introduction="These go into the exports for DHCP and chrony. "
        "Devices get the time servers at start-up.",
    )


@form
def title_reserve(directory: Directory, query: Query) -> Form:
    return Form(
        "Reserve an AE title",
        [TITLE],
        lambda values: directory.reserve(values["title"]),
        "/titles",
        introduction="For a device that is yet to come.",
    )


@form
def title_release(directory: Directory, query: Query) -> Form:
    return Form("Release an AE title", [], lambda _: directory.release_title(query["title"]), "/titles")


@form
def fix(directory: Directory, query: Query) -> Form:
    only = [query["only"]] if "only" in query else []
    return Form(
        "Repair", [], lambda _: directory.fix(only=only, ignore=directory._settings.ignore_rules), "/check"
    )


@form
def undo(directory: Directory, query: Query) -> Form:
    return Form("Undo", [], lambda _: directory.undo(query["id"][:20]), "/history")
