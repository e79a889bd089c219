"""Lists of devices and AEs, by what they are and can do."""

import re
from collections.abc import Iterable
from typing import TypedDict, Unpack

from dcmconf.directory.reads import snapshot
from dcmconf.directory.reads.queries import OUTLINE
from dcmconf.errors import InvalidInputError
from dcmconf.model import answers, shown, uids, values
from dcmconf.model.answers import AESummary
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.store.base import Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.filters import EVERYTHING, All, AnyOf, Equals, of_class
from dcmconf.tree.tree import Tree


class Selection(TypedDict, total=False):
    """All that is given must hold. Text takes `*` and `?` as wildcards, and case counts only in a title."""

    type: str | None
    cluster: str | None
    department: str | None
    host: str | None
    title: str | None
    sop_class: str | None
    role: str | None
    field: str | None  # NAME=PATTERN, of the device's own or of the model's


def like(pattern: str | None, texts: Iterable[str], flags: int = re.IGNORECASE) -> bool:
    if pattern is None:
        return True
    import fnmatch

    expression = fnmatch.translate(pattern.replace("[", "[[]"))
    return any(re.match(expression, text, flags) for text in texts)


def _selected(store: Store, capabilities: bool, selection: Selection) -> list[tuple[Device, list[NetworkAE]]]:
    if unknown := selection.keys() - Selection.__annotations__.keys():
        raise InvalidInputError(f"Cannot select by {', '.join(sorted(unknown))}.")
    field, sign, pattern = (selection.get("field") or "").partition("=")
    if selection.get("field") and not (field and sign):
        raise InvalidInputError("A field is selected as NAME=PATTERN, such as 'Room=B*'.")
    wanted = []
    if sop_class := selection.get("sop_class"):
        wanted.append(Equals("dicomSOPClass", uids.parse_sop_class(sop_class)))
    if role := selection.get("role"):
        wanted.append(Equals("dicomTransferRole", values.parse_role(role)))
    able = All(of_class(schema.CAPABILITY), *wanted)
    outline = AnyOf(OUTLINE, able) if wanted else OUTLINE
    tree = snapshot.listing(store, EVERYTHING if capabilities else outline)
    if not any(selection.values()):
        return [(each, each.aes) for each in mapping.read_devices(tree)]
    capable = {entry.dn.parent for entry in tree if wanted and able.matches(entry)}
    titles = {(name_key(dn.parent.name), ae.text(schema.TITLE)) for dn in capable if (ae := tree.get(dn))}
    if not capabilities:
        tree = Tree(filter(OUTLINE.matches, tree))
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
            and (not field or like(pattern, shown.values_of(each, field)))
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
