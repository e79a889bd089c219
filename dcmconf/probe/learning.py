"""Finds what a peer really accepts, by proposing presentation contexts and sending nothing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Unpack

from pynetdicom import build_context

from dcmconf.directory.api import Directory
from dcmconf.errors import UnreachableError
from dcmconf.model import uids
from dcmconf.model.objects import TransferCapability
from dcmconf.probe.dialing import Failure, Line
from dcmconf.probe.echo import CallOptions, caller_for, own_certificates

_Proposal = tuple[str, list[str]]
_PER_ASSOCIATION = 127  # and one that is known to be accepted, since some peers reject an association without
_SYNTAXES_PER_CONTEXT = 32  # DCMTK takes 50 at most.


def _accepted(
    line: Line, proposals: Sequence[_Proposal], progress: Callable[[int, int], None] | None
) -> Iterator[tuple[str, str]]:
    for start in range(0, len(proposals), _PER_ASSOCIATION):
        batch = [(uids.VERIFICATION, [uids.IMPLICIT_LITTLE]), *proposals[start : start + _PER_ASSOCIATION]]
        association = line.associate([build_context(*each) for each in batch])
        contexts = association.accepted_contexts
        line.release(association)
        yield from ((str(each.abstract_syntax), str(each.transfer_syntax[0])) for each in contexts)
        if progress:
            progress(min(start + _PER_ASSOCIATION, len(proposals)), len(proposals))


def learn(
    directory: Directory,
    title: str,
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[CallOptions],
) -> list[TransferCapability]:
    """What the AE accepts as SCP, among the standard's SOP classes and syntaxes and those that it lists."""
    caller, resolution = caller_for(directory._settings, options), directory.resolve(title)
    listed = directory.device_of(title).ae(title).capabilities
    sop_classes = list(
        dict.fromkeys([*uids.registered(uids.SOP_CLASS), *(each.sop_class for each in listed)])
    )
    syntaxes = list(
        dict.fromkeys(
            [
                *uids.registered(uids.TRANSFER_SYNTAX),
                *(uid for each in listed for uid in each.transfer_syntaxes),
            ]
        )
    )
    groups = [
        syntaxes[start : start + _SYNTAXES_PER_CONTEXT]
        for start in range(0, len(syntaxes), _SYNTAXES_PER_CONTEXT)
    ]
    tried = []
    for endpoint in resolution.endpoints:
        known = own_certificates(directory, resolution.device) if endpoint.tls else ""
        line = Line(
            caller,
            title,
            endpoint,
            known,
            resolution.cipher_suites,
            resolution.demands_identity,
            is_named=True,
        )
        try:
            line.look_up()
            # A peer picks one syntax per context, so first find the classes, then ask for each syntax alone.
            hopeful = set(_accepted(line, [(uid, group) for uid in sop_classes for group in groups], None))
            singly = [
                (uid, [syntax])
                for uid, first in sorted(hopeful)
                for group in groups
                if first in group
                for syntax in group
            ]
            found: dict[str, set[str]] = {}
            for uid, syntax in _accepted(line, singly, progress):
                found.setdefault(uid, set()).add(syntax)
        except Failure as failure:
            tried.append(f"{endpoint}: {failure}")
            continue
        if found:
            return [
                TransferCapability(sop_class=uid, role="SCP", transfer_syntaxes=sorted(found[uid]))
                for uid in sorted(found)
            ]
        tried.append(f"{endpoint}: It accepted nothing from {caller.title!r}.")
    raise UnreachableError(f"Cannot learn from {title!r}:", tried)
