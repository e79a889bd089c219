"""Query LDAP Server (H.1.4.2): devices, AEs, and what a modality asks at start-up."""

import base64
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import TypedDict, Unpack

from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import answers, uids, values
from dcmconf.model.answers import AESummary, Resolution, StartupConfig
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.values import squeeze
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import All, AnyOf, Equals, Filter, of_class
from dcmconf.tree.staging import is_unfinished
from dcmconf.tree.tree import Tree

SERIAL = mapping.attribute_of(Device, "serial_number")
OUTLINE = of_class(schema.DEVICE, schema.AE, schema.CONNECTION)


class Selection(TypedDict, total=False):
    """All that is given must hold. Text takes `*` and `?` as wildcards, and case counts only in a title."""

    type: str | None
    cluster: str | None
    department: str | None
    host: str | None
    title: str | None
    sop_class: str | None
    role: str | None


def titled(titles: Iterable[str]) -> Filter:
    names = (Equals(attribute, title) for title in titles for attribute in (schema.TITLE, schema.ALIAS))
    return All(Equals("objectClass", schema.AE), AnyOf(*names))


def titles_of(ae: Entry) -> list[str]:
    return [squeeze(title) for title in (*ae.texts(schema.TITLE), *ae.texts(schema.ALIAS))]


def holders(store: Store, titles: Sequence[str]) -> list[Entry]:
    """The AEs that answer to any of `titles`, whether these are registered or not."""
    if len(titles) > 200:
        wanted = set(map(squeeze, titles))
        every = store.search(store.layout.devices, Scope.SUBTREE, of_class(schema.AE))
        return [entry for entry in every if not wanted.isdisjoint(titles_of(entry))]
    return store.search(store.layout.devices, Scope.SUBTREE, titled(titles)) if titles else []


def _unknown(store: Store, kind: str, attribute: str, text: str) -> str:
    """Says that something is not there, and names the one that differs only slightly."""
    import difflib

    entries = store.search(store.layout.devices, Scope.CHILDREN, attributes=[attribute])
    known = {entry.text(attribute).lower(): entry.text(attribute) for entry in entries}
    near = difflib.get_close_matches(text.lower(), known, n=1, cutoff=0.8)
    return f"There is no {kind} {text!r}." + (f" Did you mean {known[near[0]]!r}?" if near else "")


def no_device(store: Store, name: str) -> NotFoundError:
    return NotFoundError(_unknown(store, "device", schema.DEVICE_NAME, name))


def _no_ae(title: str) -> str:
    return f"No AE has the title {title!r}" + (" (case counts)" if title != title.upper() else "")


def find_ae(store: Store, title: str) -> Entry:
    found = holders(store, [title.strip()]) if title.strip() else []
    if not found:
        raise NotFoundError(f"{_no_ae(title)}.")
    if len(found) > 1:
        raise ConflictError(
            _shared(title, [entry.dn.parent.name for entry in found]) + ". See 'dcmconf check'."
        )
    return found[0]


def _shared(title: str, devices: Iterable[str | None]) -> str:
    return f"AE title {title!r} is used by several devices: {', '.join(sorted(map(repr, devices)))}"


def device_entries(store: Store, name: str) -> list[Entry]:
    """A device's entries, its own first; none if there is no such device."""
    if not name.strip():
        return []
    layout = store.layout
    entries = store.search(layout.device(name), Scope.SUBTREE)
    if not entries:  # Other tools may have named the entry by something else.
        for entry in store.search(layout.devices, Scope.CHILDREN, Equals(schema.DEVICE_NAME, name))[:1]:
            entries = store.search(entry.dn, Scope.SUBTREE)
    return sorted(entries, key=lambda entry: entry.dn.depth)


def device(store: Store, name: str) -> Device:
    if not (entries := device_entries(store, name)):
        raise no_device(store, name)
    return mapping.read_device(Tree(entries), entries[0])


def device_of(store: Store, title: str) -> Device:
    entries = Tree(store.search(dn := find_ae(store, title).dn.parent, Scope.SUBTREE))
    if not (entry := entries.get(dn)):
        raise NotFoundError(f"{_no_ae(title)}.")
    return mapping.read_device(entries, entry)


def like(pattern: str | None, texts: Iterable[str], flags: int = re.IGNORECASE) -> bool:
    if pattern is None:
        return True
    import fnmatch

    expression = fnmatch.translate(pattern.replace("[", "[[]"))
    return any(re.match(expression, text, flags) for text in texts)


def _selected(store: Store, capabilities: bool, selection: Selection) -> list[tuple[Device, list[NetworkAE]]]:
    if unknown := selection.keys() - Selection.__annotations__.keys():
        raise InvalidInputError(f"Cannot select by {', '.join(sorted(unknown))}.")
    wanted = []
    if sop_class := selection.get("sop_class"):
        wanted.append(Equals("dicomSOPClass", uids.parse_sop_class(sop_class)))
    if role := selection.get("role"):
        wanted.append(Equals("dicomTransferRole", values.parse_role(role)))
    base = store.layout.devices
    tree = Tree(
        store.search(base, Scope.SUBTREE) if capabilities else store.search(base, Scope.SUBTREE, OUTLINE)
    )
    if not any(selection.values()):
        return [(each, each.aes) for each in mapping.read_devices(tree)]
    capable = (
        {entry.dn.parent for entry in store.search(base, Scope.SUBTREE, All(*wanted), ["objectClass"])}
        if wanted
        else set()
    )
    titles = {
        (name_key(dn.parent.name), entry.text(schema.TITLE)) for dn in capable if (entry := tree.get(dn))
    }
    by_ae = wanted or selection.get("title") or selection.get("cluster")
    chosen = []
    for each in mapping.read_devices(tree):
        aes = [
            ae
            for ae in each.aes
            if like(selection.get("title"), [ae.title, *ae.aliases], 0)
            and like(selection.get("cluster"), ae.clusters)
            and (not wanted or (name_key(each.name), ae.title) in titles)
        ]
        if (
            (aes or not by_ae)
            and like(selection.get("type"), each.types)
            and like(selection.get("department"), each.departments)
            and like(selection.get("host"), [connection.host for connection in each.connections])
        ):
            chosen.append((each, aes))
    return chosen


def devices(store: Store, *, capabilities: bool = True, **selection: Unpack[Selection]) -> list[Device]:
    """The devices, by name. Leaving out `capabilities` reads a fraction of the entries."""
    return [each for each, _ in _selected(store, capabilities, selection)]


def aes(store: Store, **selection: Unpack[Selection]) -> list[AESummary]:
    """The AEs with their endpoints, by title."""
    host = selection.get("host")
    summaries = [
        answers.summarize(each, ae)
        for each, found in _selected(store, False, selection)
        for ae in found
        if host is None or like(host, [connection.host for connection in each.connections_of(ae)])
    ]
    return sorted(summaries, key=lambda summary: summary.title)


def _surroundings(store: Store, found: list[Entry], extra: Entry | None = None) -> Tree:
    """The AEs with their devices and connections, and a device's authorized certificates, in one search."""
    names = [dn for ae in found for dn in (ae.dn.parent, *ae.references(schema.CONNECTION_REFERENCE))]
    names += extra.references("dicomAuthorizedNodeCertificateReference") if extra else []
    return Tree([*store.read(names), *found])


def _resolve(tree: Tree, found: list[Entry], title: str) -> tuple[Resolution, bool]:
    """The answer for one title, and whether it is ambiguous."""
    results = []
    for entry in found:
        if squeeze(title) in titles_of(entry) and (parent := tree.get(entry.dn.parent)):
            owner = mapping.read_device(tree, parent)
            results.append(answers.resolve(owner, owner.ae(title)).model_copy(update={"title": title}))
    usable = [each for each in results if each.endpoints]
    if any(each.endpoints != usable[0].endpoints for each in usable):
        problem = _shared(title, [each.device for each in usable])
    elif results:
        return (usable or results)[0], False
    else:
        problem = _no_ae(title)
    return Resolution.model_construct(title=title, device=None, endpoints=[], problem=problem), bool(results)


def resolve(store: Store, title: str) -> Resolution:
    """The endpoints at which an AE can be called. Having none is a NotFoundError that says why."""
    title = values.parse_title(title)
    found = holders(store, [title])
    resolution, ambiguous = _resolve(_surroundings(store, found), found, title)
    if ambiguous:
        raise ConflictError(f"{resolution.problem}. See 'dcmconf check'.")
    if resolution.problem:
        raise NotFoundError(
            f"AE {title!r} cannot be called: {resolution.problem}."
            if resolution.device
            else f"{resolution.problem}."
        )
    return resolution


def _own_entries(store: Store, name: str | None, serial: str | None, title: str | None) -> list[Entry]:
    if [name, serial, title].count(None) != 2:
        raise InvalidInputError(
            "Identify the device by exactly one of its name, its serial number or an AE title."
        )
    if name is not None:
        if not (entries := device_entries(store, name)):
            raise no_device(store, name)
        return entries
    if title is not None:
        dn = find_ae(store, title).dn.parent
    else:
        found = store.search(store.layout.devices, Scope.CHILDREN, Equals(SERIAL, serial)) if serial else []
        found = [entry for entry in found if entry.text(schema.INSTALLED) == "TRUE"] or found
        if not found:
            raise NotFoundError(f"No device has the serial number {serial!r}.")
        if len(found) > 1:
            names = ", ".join(sorted(repr(entry.dn.name) for entry in found))
            raise ConflictError(f"Several devices have the serial number {serial!r}: {names}. Ask by name.")
        dn = found[0].dn
    return sorted(store.search(dn, Scope.SUBTREE), key=lambda entry: entry.dn.depth)


def startup(
    store: Store, name: str | None = None, *, serial: str | None = None, title: str | None = None
) -> StartupConfig:
    """A device's configuration with its preferred peers resolved, in at most four searches."""
    entries = _own_entries(store, name, serial, title)
    if not entries or is_unfinished(entries[0]):
        raise NotFoundError(f"Device {name or serial or title!r} is being added or removed.")
    own = mapping.read_device(Tree(entry for entry in entries if not is_unfinished(entry)), entries[0])
    peers = list(dict.fromkeys(peer for ae in own.aes for peer in ae.preferred_called))
    found = holders(store, peers)
    tree = _surroundings(store, found, entries[0])
    trusted = filter(None, map(tree.get, entries[0].references("dicomAuthorizedNodeCertificateReference")))
    return StartupConfig.model_construct(
        device=own,
        peers=[_resolve(tree, found, peer)[0] for peer in peers],
        trusted_certificates=[pem(der) for entry in trusted for der in entry.get(schema.CERTIFICATE)],
    )


def pem(der: bytes) -> str:
    body = "\n".join(textwrap.wrap(base64.b64encode(der).decode(), 64))
    return f"-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n"
