"""What can be done to the rows that are ticked in a list."""

from dataclasses import replace
from typing import Any

from starlette.responses import Response

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import InvalidInputError
from dcmconf.formats import cells
from dcmconf.model.base import described
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.routes import SERVICES
from dcmconf.model.selection import Selection
from dcmconf.model.values import count
from dcmconf.web.access import Session
from dcmconf.web.fields import Field, Form, Query, Values, form
from dcmconf.web.visit import Visitor, gate, link, redirect

_EDITS = {
    "field": "Set a field",
    "add-peer": "Add a peer",
    "remove-peer": "Remove a peer",
    "replace-peer": "Replace a peer",
    "retire": "Retire",
}
_OWN = "One of your own"
_PEER = Field("peer", "Peer", help="The AE title that they send to.", required=True)


def offered(session: Session) -> dict[str, str]:
    actions = {} if session.role in ("reader", "device") else dict(_EDITS)
    if session.role == "admin":
        actions["probe"] = "Probe"
    return {**actions, "export": "Export"}


def begin(visit: Visitor, selection: Selection) -> Response:
    action = visit.text("action")
    if action == "probe":
        from dcmconf.monitor.rounds import CONCURRENCY
        from dcmconf.probe.echo import probe_aes

        gate(visit.request).require_admin(visit.directory, visit.session.login)
        results = probe_aes(visit.directory, where=selection, concurrency=CONCURRENCY)
        failures_first = sorted(results, key=lambda each: each.ok)
        return visit.page("probe-many", results=failures_first, chosen=size(selection), back=_back(selection))
    if action == "export":
        return redirect(link("/export", selection=visit.session.choose(selection)))
    if action not in _EDITS:
        raise InvalidInputError("Choose what to do with the ticked rows.")
    return redirect(link(f"/edit/many-{action}", selection=visit.session.choose(selection)))


def size(selection: Selection) -> str:
    if names := selection.get("names"):
        return count(len(names), "device")
    return count(len(selection.get("titles") or ()), "AE")


def _back(selection: Selection) -> str:
    return "/" if "names" in selection else "/aes"


def _set(directory: Directory, selection: Selection, fields: dict[str, Any]) -> Plan:
    return (directory.set_devices if "names" in selection else directory.set_aes)(selection, **fields)


@form
def many_field(directory: Directory, query: Query) -> Form:
    selection = query.selection()
    known = described(Device if "names" in selection else NetworkAE)
    by_label = {about.label: name for name, (about, shape) in known.items() if shape is not dict}

    def change(values: Values) -> Plan:
        lines = values["value"]
        if values["field"] == _OWN and "fields" in known:
            if not values["own"]:
                raise InvalidInputError("Give the name of your own field.")
            return _set(directory, selection, {"fields": {values["own"]: "\n".join(lines)}})
        if values["field"] not in by_label or values.get("own"):
            raise InvalidInputError(f"Choose a field; or {_OWN!r}, and give its name.")
        name = by_label[values["field"]]
        shape, text = known[name][1], "\n".join(lines)
        value = cells.status(text) if shape is bool else lines if shape is list else text or None
        return _set(directory, selection, {name: value})

    fields = [Field("field", "Field", "select", choices=list(by_label), required=True)]
    if "fields" in known:
        fields = [replace(fields[0], choices=[*by_label, _OWN]), Field("own", "Name of your own field")]
    advice = "It replaces what they have. One per line, or yes or no. Leave it empty to clear the field."
    fields.append(Field("value", "Value", "lines", advice))
    return Form(f"Set a field of {size(selection)}", fields, change, _back(selection))


@form
def many_add_peer(directory: Directory, query: Query) -> Form:
    selection = query.selection()

    def add(values: Values) -> Plan:
        peer = values["peer"]
        services = [f"{peer}={each}" for each in values["services"]]
        return directory.set_aes(selection, add={"preferred_called": [peer], "services": services})

    fields = [_PEER, Field("services", "For these services", "choices", choices=list(SERVICES))]
    return Form(f"Add a peer to {size(selection)}", fields, add, _back(selection))


@form
def many_remove_peer(directory: Directory, query: Query) -> Form:
    selection = query.selection()
    return Form(
        f"Remove a peer from {size(selection)}",
        [_PEER],
        lambda values: directory.set_aes(selection, remove={"preferred_called": [values["peer"]]}),
        _back(selection),
    )


@form
def many_replace_peer(directory: Directory, query: Query) -> Form:
    selection = query.selection()
    return Form(
        f"Replace a peer of {size(selection)}",
        [
            replace(_PEER, label="Old peer", help="The AE title that they send to now."),
            replace(_PEER, name="new", label="New peer", help="It is called for the same services."),
        ],
        lambda values: directory.set_aes(selection, replace_peers={values["peer"]: values["new"]}),
        _back(selection),
    )


@form
def many_retire(directory: Directory, query: Query) -> Form:
    selection = query.selection()
    return Form(
        f"Retire {size(selection)}",
        [],
        lambda _: _set(directory, selection, {"installed": False}),
        _back(selection),
        introduction="They stay in the directory with their titles, as not installed.",
    )
