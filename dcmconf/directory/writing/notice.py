"""Works out at which steps a plan changes which answers, so that a reader can tell a torn one."""

from collections.abc import Sequence

from dcmconf.directory.reads import snapshot
from dcmconf.engine.steps import names
from dcmconf.model import answers
from dcmconf.model.values import squeeze
from dcmconf.tree import mapping, schema
from dcmconf.tree.change import Add, Change, Delete, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import Layout
from dcmconf.tree.staging import is_unfinished
from dcmconf.tree.tree import Tree

Spans = dict[str, tuple[int, int]]
_OUTLINE = {name.lower() for name in (schema.DEVICE, schema.AE, schema.CONNECTION)}


def _in_outline(entry: Entry) -> bool:
    return not _OUTLINE.isdisjoint(entry.classes)


def _answers(outline: Tree, dn: DN) -> dict[str, object]:
    """What readers are told from one device, but for its capabilities and certificates."""
    if not (entry := outline.get(dn)) or is_unfinished(entry):
        return {}
    device = mapping.read_device(
        Tree(each for each in outline.children(dn) if not is_unfinished(each)), entry
    )
    found: dict[str, object] = {snapshot.device_key(dn): device}
    if device.serial_number:
        found[snapshot.serial_key(device.serial_number)] = device.name, device.installed
    for ae in device.aes:
        for title in (ae.title, *ae.aliases):
            found[snapshot.title_key(squeeze(title))] = device.name, answers.endpoints_of(device, ae)
    return found


def _is_hidden(outline: Tree, dn: DN, device: DN) -> bool:
    above = (outline.get(dn.ancestor(depth)) for depth in range(device.depth, dn.depth))
    return any(entry and is_unfinished(entry) for entry in above)


def _write(outline: Tree, step: Change) -> None:
    if isinstance(step, Rename):
        outline.move(step.dn, step.to)
    elif isinstance(step, Delete):
        outline.remove(step.dn)
    else:
        outline.put(subject(step))


def spans(layout: Layout, before: Tree, steps: Sequence[Change]) -> Spans:
    """The first and the last step that changes each answer. `before` holds the devices that they touch."""
    outline, found = Tree(filter(_in_outline, before)), Spans()
    for index, step in enumerate(steps):
        devices = [device for dn in names(step) if (device := layout.device_of(dn))]
        if _in_outline(subject(step)):
            old = [_answers(outline, device) for device in devices]
            _write(outline, step)
            new = [_answers(outline, device) for device in devices]
            keys = [
                key
                for one, other in zip(old, new, strict=True)
                for key in one.keys() | other.keys()
                if one.get(key) != other.get(key)
            ]
        else:
            keys = [snapshot.device_key(each) for each in devices if not _is_hidden(outline, step.dn, each)]
        for key in (snapshot.ANYTHING, *sorted(keys)) if keys else ():
            found[key] = found.get(key, (index,))[0], index
    return found


def with_markers(layout: Layout, before: Tree, steps: Sequence[Change], found: Spans) -> list[Change]:
    """Readers cannot see a device account's lease, so it warns them by an entry in its own device."""
    first, last = found.get(snapshot.ANYTHING, (0, 0))
    device = layout.device_of(steps[first].dn)
    stays = not any(isinstance(step, Delete | Rename) and step.dn == device for step in steps)
    if first == last or device is None or device not in before or not stays:
        return list(steps)
    marker = snapshot.marker(device)
    return list(steps) if marker.dn in before else [Add(marker), *steps, Delete(marker)]
