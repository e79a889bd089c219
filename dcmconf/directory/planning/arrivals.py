"""References to what is not there, which a file, a clone or an undo may bring in."""

import contextlib
from typing import TYPE_CHECKING

from dcmconf.directory.planning import dependents
from dcmconf.errors import DeniedError
from dcmconf.tree import references, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import Layout, describe

if TYPE_CHECKING:
    from dcmconf.directory.planning.draft import Draft

JUDGED_ELSEWHERE = (schema.CONNECTION_REFERENCE, schema.RESERVED_FOR)


def judge(draft: "Draft", *, is_undo: bool) -> None:
    old, new = (
        [each for each in one if other.get(each.dn) is not each and not each.is_a(schema.CAPABILITY)]
        for one, other in ((draft.before, draft.after), (draft.after, draft.before))
    )
    # A site may prefer peers that it has not entered yet, so only an undo remarks on those.
    uses = ("calls", "needs", "preferred") if is_undo else ("calls", "needs")
    known = {each.name for entry in old for each in references.mentions(entry)}
    needed = [
        each
        for entry in new
        for each in references.mentions(entry)
        if each.use in uses and each.name not in known
    ]
    missing = dependents.nowhere(draft, {each.name for each in needed})
    for each in (each for each in needed if each.name in missing):
        draft.notes.append(dangling(each.entry, each.attribute, f"the {each.name.kind} {each.name.text!r}"))
    earlier = {pointer for entry in old for pointer in references.pointers(entry)}
    for entry in (each for each in new if each.dn.within(draft.layout.root)):
        for attribute, dn in references.pointers(entry):
            if attribute in JUDGED_ELSEWHERE or (attribute, dn) in earlier:
                continue
            if attribute in dependents.CERTIFICATE_LINKS:
                _judge_link(draft, draft.get(entry.dn) or entry, attribute, dn)
            elif draft.layout.device_of(dn) and not draft.get(dn):
                draft.notes.append(dangling(entry, attribute, str(dn)))


def dangling(entry: Entry, attribute: str, what: str) -> str:
    return f"The {attribute} of {describe(entry)} names {what}, which does not exist."


def _judge_link(draft: "Draft", entry: Entry, attribute: str, dn: DN) -> None:
    if _has_certificate(draft, dn):
        return
    # YAML and JSON hold a link with the base DN of the site that they came from.
    above = (dn.ancestor(depth) for depth in range(dn.depth, 0, -1))
    root = next((each for each in above if Layout.under(each).root == each), None)
    if root and _has_certificate(draft, ours := dn.moved(root, draft.layout.root)):
        draft.put(entry.repointed(attribute, dn, ours))
        return
    text = dangling(entry, attribute, f"a certificate at {dn}")
    if not root:  # It may only be hidden from this account.
        text = f"The {attribute} of {describe(entry)} names {dn}, where no certificate is to be seen."
    elif draft.has_dcm4che():
        dependents.unlink(draft, entry, attribute, dn)
        text += " The link is left out."
    draft.notes.append(text)


def _has_certificate(draft: "Draft", dn: DN) -> bool:
    found: list[Entry | None] = []
    if dn.within(draft.layout.root):
        found = [draft.get(dn)]
    elif dn.within(draft.layout.root.parent):
        with contextlib.suppress(DeniedError):
            found = [*draft.store.read([dn])]
    return any(each and each.get(schema.CERTIFICATE) for each in found)
