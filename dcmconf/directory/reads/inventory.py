"""Lists of devices and AEs, by what they are and can do."""

from collections.abc import Callable, Iterable
from typing import Unpack

from dcmconf.directory.reads import snapshot
from dcmconf.directory.reads.queries import OUTLINE
from dcmconf.model import answers, uids, values
from dcmconf.model.answers import AESummary
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.selection import Chooser, Selection, is_narrowing
from dcmconf.store.base import Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.filters import EVERYTHING, All, AnyOf, Equals, Filter, of_class
from dcmconf.tree.tree import Tree


def candidates(
    read: Callable[[Filter], Tree], selection: Selection, *, capabilities: bool = False
) -> tuple[list[Device], Chooser]:
    """All devices, and what chooses among them."""
    wanted = []
    if sop_class := selection.get("sop_class"):
        wanted.append(Equals("dicomSOPClass", uids.parse_sop_class(sop_class)))
    if role := selection.get("role"):
        wanted.append(Equals("dicomTransferRole", values.parse_role(role)))
    chooser = Chooser(selection if is_narrowing(selection) else {})
    if not wanted:
        return mapping.read_devices(read(EVERYTHING if capabilities else OUTLINE)), chooser
    able = All(of_class(schema.CAPABILITY), *wanted)
    tree = read(EVERYTHING if capabilities else AnyOf(OUTLINE, able))
    capable = {entry.dn.parent for entry in tree if able.matches(entry)}
    titles = {(name_key(dn.parent.name), ae.text(schema.TITLE)) for dn in capable if (ae := tree.get(dn))}
    return (
        mapping.read_devices(tree if capabilities else Tree(filter(OUTLINE.matches, tree))),
        Chooser(selection, lambda device, ae: (name_key(device.name), ae.title) in titles),
    )


def chooser(store: Store, selection: Selection) -> Chooser:
    """For devices that have been read already. Only a choice by capability reads again."""
    if selection.get("sop_class") or selection.get("role"):
        return candidates(lambda condition: snapshot.listing(store, condition), selection)[1]
    return Chooser(selection)


def devices(store: Store, *, capabilities: bool = True, **selection: Unpack[Selection]) -> list[Device]:
    """The devices, by name. Leaving out `capabilities` reads a fraction of the entries."""
    every, chooser = candidates(
        lambda condition: snapshot.listing(store, condition), selection, capabilities=capabilities
    )
    return chooser.devices(every) if is_narrowing(selection) else every


def parties(store: Store, selection: Selection) -> list[tuple[Device, NetworkAE]]:
    every, chooser = candidates(lambda condition: snapshot.listing(store, condition), selection)
    return chooser.aes(every)


def aes(store: Store, **selection: Unpack[Selection]) -> list[AESummary]:
    """The AEs with their endpoints, by title."""
    chosen: Iterable[tuple[Device, NetworkAE]]
    if is_narrowing(selection):
        chosen = parties(store, selection)
    else:
        chosen = (
            (each, ae) for each in mapping.each_device(snapshot.listing(store, OUTLINE)) for ae in each.aes
        )
    summaries = (answers.summarize(*each) for each in chosen)
    return sorted(summaries, key=lambda summary: summary.title)
