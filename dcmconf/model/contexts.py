"""Fits an AE's SOP classes and transfer syntaxes into the presentation contexts of one association."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from dcmconf.model import profiles, uids

MAX_CONTEXTS = 128  # PS3.8: their IDs are the odd numbers up to 255.
_UNCOMPRESSED = {uids.IMPLICIT_LITTLE, uids.EXPLICIT_LITTLE, "1.2.840.10008.1.2.2"}
_NOT_MEDICAL = ("1.2.840.10008.5.1.4.1.1.501.", "1.2.840.10008.5.1.4.1.1.601.")  # DICOS and DICONDE


def by_importance(sop_classes: Iterable[str]) -> list[str]:
    """Those of the ready profiles first, and last the retired ones and those for baggage and welds."""
    usual = {each.sop_class for each in profiles.profile(*profiles.NAMES)}
    return sorted(
        sop_classes, key=lambda uid: (uid not in usual, uids.is_retired(uid) or uid.startswith(_NOT_MEDICAL))
    )


def proposed(offered: Mapping[str, Sequence[str]]) -> list[tuple[str, tuple[str, ...]]]:
    """A context for each SOP class, split further while there is room.

    A peer accepts one syntax per context, and a file can go only in the one that it is stored in, or else
    uncompressed. So the uncompressed syntaxes get a context first, then each compressed one, class by class.
    """
    kept = by_importance(offered)[:MAX_CONTEXTS] if len(offered) > MAX_CONTEXTS else list(offered)
    groups = {uid: [tuple(offered[uid])] for uid in kept}
    images = [uid for uid in kept if uid != uids.VERIFICATION]
    steps = [(uid, _UNCOMPRESSED) for uid in images]
    for plain in (False, True):
        each = ([(uid, {s}) for s in offered[uid] if (s in _UNCOMPRESSED) == plain] for uid in images)
        steps += [step for turn in zip_longest(*each) for step in turn if step]
    room = MAX_CONTEXTS - len(groups)
    for uid, apart in steps:
        split = [
            part
            for group in groups[uid]
            for inside in (True, False)
            if (part := tuple(syntax for syntax in group if (syntax in apart) == inside))
        ]
        if (more := len(split) - len(groups[uid])) <= room:
            groups[uid], room = split, room - more
    return [(uid, group) for uid in kept for group in groups[uid]]
