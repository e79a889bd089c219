"""Writes to an AE's transfer capabilities."""

from collections.abc import Sequence

from dcmconf.directory.edits import upsert
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import NotFoundError
from dcmconf.model import profiles, uids, values
from dcmconf.model.objects import TransferCapability
from dcmconf.tree import mapping, schema
from dcmconf.tree.layout import describe


def add_capabilities(draft: Draft, title: str, capabilities: Sequence[TransferCapability]) -> str:
    """Add capabilities to an AE. One that it has already gains any new transfer syntaxes."""
    entry = draft.ae(title)
    wanted = {(each.sop_class, each.role) for each in capabilities}
    known = map(mapping.read_capability, draft.after.children(entry.dn, schema.CAPABILITY))
    affected = [each for each in known if (each.sop_class, each.role) in wanted]
    upsert.put_capabilities(draft, entry.dn, profiles.combine([*affected, *capabilities]))
    return f"Add capabilities to {describe(entry)}"


def set_capabilities(
    draft: Draft, title: str, capabilities: Sequence[TransferCapability], *, role: str | None = None
) -> str:
    """Make these the AE's only capabilities, or its only ones in `role`."""
    entry = draft.ae(title)
    known = map(mapping.read_capability, draft.after.children(entry.dn, schema.CAPABILITY))
    others = [each for each in known if role and each.role != values.parse_role(role)]
    upsert.put_capabilities(draft, entry.dn, [*others, *capabilities], exact=True)
    return f"Set the capabilities of {describe(entry)}"


def remove_capabilities(
    draft: Draft, title: str, sop_classes: Sequence[str], *, role: str | None = None
) -> str:
    """Remove an AE's capabilities for these SOP classes, in one role or in both."""
    entry = draft.ae(title)
    roles = [values.parse_role(role)] if role else ["SCU", "SCP"]
    known = [
        (each.dn, mapping.read_capability(each)) for each in draft.after.children(entry.dn, schema.CAPABILITY)
    ]
    for uid in map(uids.parse_sop_class, values.several(sop_classes)):
        found = [dn for dn, each in known if each.sop_class == uid and each.role in roles]
        if not found:
            raise NotFoundError(f"AE {title!r} has no capability {uids.name(uid)} as {' or '.join(roles)}.")
        for dn in found:
            draft.remove(dn)
    return f"Remove capabilities of {describe(entry)}"
