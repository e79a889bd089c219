"""Copies a device. The copy has names of its own, and refers to itself where the original does."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import count as counting
from typing import Any, Unpack

from dcmconf.directory.edits import registry
from dcmconf.directory.edits.devices import require_free, require_plain
from dcmconf.directory.planning import dependents, guesses
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.keywords import DeviceFields
from dcmconf.model.objects import Device
from dcmconf.model.values import ANY_TITLE, count, squeeze
from dcmconf.store.base import Scope
from dcmconf.tree import dcm4che, mapping, references, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import of_class
from dcmconf.tree.layout import describe
from dcmconf.tree.references import Name
from dcmconf.tree.staging import is_marker
from dcmconf.tree.tree import Tree

_OWN_CERTIFICATES, _TRUSTED = dependents.CERTIFICATE_LINKS
# What makes a device this one machine, and so is not for its clone.
_INDIVIDUAL = [
    *(mapping.attribute_of(Device, field) for field in ("serial_number", "station_name", "fields")),
    _OWN_CERTIFICATES,
    schema.CERTIFICATE,
    schema.WORKSHEET,
    "dicomDeviceUID",
]


def clone_device(
    draft: Draft,
    source: str,
    name: str,
    /,
    *,
    hosts: Sequence[str],
    port: int | str | None = None,
    titles: Sequence[str] = (),
    template: str | None = None,
    use_reserved: bool = False,
    force: bool = False,
    **fields: Unpack[DeviceFields],
) -> str:
    """Copy a device. `titles` and `hosts` replace the source's, in the order in which it shows them.

    `port` is for its only connection that has one, or else for its only connection.
    """
    require_plain(fields, "name", "connections", "aes")
    draft.forced = force
    original, titles = draft.device(source), values.several(titles)
    given: dict[str, Any] = {**fields}
    model, overrides = mapping.read_device(draft.after, original), Device(name=name, **given)
    require_free(draft, overrides.name)
    new_hosts = _new_hosts(model, values.several(hosts))
    if len(titles) != (0 if template else len(model.aes)):
        have = ", ".join(repr(ae.title) for ae in model.aes)
        raise InvalidInputError(
            f"Give a template, or else {count(len(model.aes), 'new title')} to replace: {have}."
        )
    renamed, new_titles = {Name.of("device", model.name): overrides.name}, []
    for index, ae in enumerate(model.aes):
        if template and ae.title == ANY_TITLE:
            continue
        wanted = None if template else titles[index]
        new_titles.append(registry.claim(draft, wanted, template, use_reserved=use_reserved))
        renamed.update({Name.of("title", each): new_titles[-1] for each in (ae.title, *ae.aliases)})
    # dcm4che keeps a device's certificate in the device's own entry, dcmconf in one below it.
    certificates = set(original.references(_OWN_CERTIFICATES))
    copy = Tree(
        draft.finished(entry)
        for entry in draft.after.subtree(original.dn)
        if (entry is original or entry.dn not in certificates) and not is_marker(entry)
    )
    old_names = dependents.spelt(references.borne(copy))
    renamed.update(_application_names(draft, copy, renamed, model.name, overrides.name))
    target = draft.layout.device(overrides.name)
    draft.places[target] = f"Copied from {model.name!r}"
    moves = _personalize(copy, original.dn, target, renamed, new_hosts, _new_port(model, port))

    def redirect(dn: DN) -> DN:
        return reduce(lambda dn, move: dn.moved(*move), moves, dn)

    for entry in copy:
        # The original's own certificates are not copied, so a link to one still leads there.
        trusted = [
            dn if dn in certificates or dn == original.dn else redirect(dn)
            for dn in entry.references(_TRUSTED)
        ]
        entry = entry.redirected(redirect).updated({_TRUSTED: (str(dn).encode() for dn in trusted)})
        entry = entry.updated({schema.MAC: (), schema.FIXED_ADDRESS: (), schema.PEER_SETTINGS: ()})
        if entry.dn == target:
            entry = entry.updated(dict.fromkeys(_INDIVIDUAL, ()))
            entry = mapping.write_fields(entry, overrides, ["name", *fields])
        draft.notes += _kept(entry)
        draft.put_new(entry)
    guesses.note(draft, old_names, within=target)
    return f"Clone device {model.name!r} as {overrides.name!r}" + "".join(
        f", AE {each!r}" for each in new_titles
    )


def _new_hosts(model: Device, hosts: Sequence[str]) -> dict[str, str]:
    old_hosts = list(dict.fromkeys(connection.host for connection in model.connections))
    if len(hosts) not in (1, len(old_hosts)):
        raise InvalidInputError(f"Give one new host, or one for each of: {', '.join(old_hosts)}.")
    return {old: values.parse_host(hosts[index % len(hosts)]) for index, old in enumerate(old_hosts)}


def _new_port(model: Device, port: int | str | None) -> dict[str, int]:
    """By the name of the connection."""
    if port is None:
        return {}
    meant = [each for each in model.connections if each.port] or model.connections
    if len(meant) != 1:
        raise InvalidInputError(
            f"Device {model.name!r} has {count(len(meant), 'connection')}. Clone it without a port, "
            "then use 'dcmconf connection set'."
        )
    return {meant[0].name: values.parse_port(port)}


def _application_names(
    draft: Draft, copy: Tree, renamed: Mapping[Name, str], old_device: str, new_device: str
) -> dict[Name, str]:
    """An application is called after the clone's AE or device, as it was after the original's."""
    suffix = re.sub(r"[^A-Za-z0-9_.-]+", "-", new_device).strip("-") or "copy"
    words = {old_device: suffix, **{old.text: new for old, new in renamed.items() if old.kind == "title"}}
    word = guesses.as_word(words)
    chosen: dict[Name, str] = {}
    for each in dcm4che.REGISTRIES:
        if not (applications := each.bearers(copy)):
            continue
        bearer = each.bearer
        found = draft.store.search(
            draft.layout.root, Scope.SUBTREE, of_class(bearer.object_class, each.entry_class)
        )
        taken = {
            text
            for entry in found
            for name in (bearer.attribute, bearer.aliases)
            for text in entry.texts(name)
        }
        for old, entries in applications.items():
            stem = word.sub(lambda match: words[match[0]], old)
            stem = f"{old}-{suffix}" if stem == old else stem
            candidates = (stem if number == 1 else f"{stem}-{number}" for number in counting(1))
            taken.add(new := next(name for name in candidates if name not in taken))
            chosen.update(dict.fromkeys(references.borne(entries), new))
    return chosen


def _personalize(
    copy: Tree,
    old: DN,
    new: DN,
    renamed: Mapping[Name, str],
    hosts: Mapping[str, str],
    ports: Mapping[str, int],
) -> list[tuple[DN, DN]]:
    """Give the copy its names and addresses. Returns how its entries have moved."""
    moves = [(old, new)]
    copy.move(old, new)
    for entry in copy.subtree(new):
        copy.put(references.followed(entry, renamed))
    for entry in copy.children(new):
        changes: dict[str, list[bytes]] = {}
        for bearer in (each for each in references.BEARERS if entry.is_a(each.object_class)):
            name = entry.text(bearer.attribute)
            changes = {
                bearer.attribute: [renamed.get(Name.of(bearer.kind, name), name).encode()],
                bearer.aliases: [],
            }
        if host := hosts.get(squeeze(entry.text("dicomHostname"))):
            changes["dicomHostname"] = [host.encode()]
        if entry.is_a(schema.CONNECTION) and (port := ports.get(mapping.read_connection(entry).name)):
            changes["dicomPort"] = [str(port).encode()]
        copy.put(changed := entry.updated(changes))
        if not all(changed.holds(attribute, value.encode()) for attribute, value in entry.dn.rdn):
            dn = DN(tuple((attribute, changed.text(attribute)) for attribute, _ in entry.dn.rdn), new)
            if dn in copy:
                raise InvalidInputError(
                    f"Two connections would both be {dn.name!r}; give a host for each of: {', '.join(hosts)}."
                )
            moves.append((entry.dn, dn))
            copy.move(entry.dn, dn)
    return moves


def _kept(entry: Entry) -> Iterator[str]:
    """What two machines can rarely share."""
    for name in ("dcmBindAddress", "dcmClientBindAddress", *(["dcmURI"] if entry.is_a("dcmStorage") else [])):
        if entry.text(name) not in ("", "0.0.0.0", "::"):
            yield f"The {describe(entry)} keeps the original's {name}, {entry.text(name)}."
