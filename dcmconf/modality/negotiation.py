"""The presentation contexts and roles (PS3.7 D.3.3.4) that follow from an AE's capabilities.

Two services turn the roles round: the provider of storage commitment calls back with its report, and the
user of C-GET receives images on its own association.
"""

import logging
from collections.abc import Sequence

from pynetdicom import build_context, build_role
from pynetdicom.pdu_primitives import SCP_SCU_RoleSelectionNegotiation as Role
from pynetdicom.presentation import PresentationContext

from dcmconf.model import profiles, routes, uids
from dcmconf.model.contexts import MAX_CONTEXTS, proposed
from dcmconf.model.objects import NetworkAE
from dcmconf.model.values import several

Syntaxes = dict[str, list[str]]
log = logging.getLogger("dcmconf")


def _in_role(ae: NetworkAE, role: str) -> Syntaxes:
    listed = (
        [*profiles.profile(), *ae.capabilities] if role == "SCU" or not ae.capabilities else ae.capabilities
    )
    return {each.sop_class: each.transfer_syntaxes for each in profiles.combine(listed) if each.role == role}


def _turned_round(classes: Syntaxes, *, with_get: bool) -> Syntaxes:
    services = ("commitment", "storage") if with_get else ("commitment",)
    return {uid: syntaxes for uid, syntaxes in classes.items() if routes.service_of(uid) in services}


def proposal(ae: NetworkAE, sop_classes: Sequence[str] = ()) -> tuple[list[PresentationContext], list[Role]]:
    """What the AE proposes when it calls.

    With a class of C-GET among `sop_classes`, those of storage are for receiving; by default all of them.
    """
    uses, provides = _in_role(ae, "SCU"), _in_role(ae, "SCP")
    asked = list(map(uids.parse_sop_class, several(sop_classes)))
    with_get = any(map(routes.is_get, asked or uses))
    turned = _turned_round(provides, with_get=with_get)
    if asked:
        is_open = with_get and not any(routes.service_of(uid) == "storage" for uid in asked)
        turned = {
            uid: syntaxes
            for uid, syntaxes in turned.items()
            if uid in asked or (is_open and uid != routes.COMMITMENT)
        }
        plain = [uids.EXPLICIT_LITTLE, uids.IMPLICIT_LITTLE]
        uses = {
            uid: uses.get(uid, plain)
            for uid in asked
            if uid not in turned or (uid == routes.COMMITMENT and uid in uses)
        }
    offered = {uid: list(dict.fromkeys([*uses.get(uid, ()), *turned.get(uid, ())])) for uid in uses | turned}
    if len(offered) > MAX_CONTEXTS:
        log.warning(
            "AE %r has %d SOP classes, and an association room for %d. Choose with sop_classes.",
            ae.title,
            len(offered),
            MAX_CONTEXTS,
        )
    contexts = proposed(offered)
    kept = {uid for uid, _ in contexts}
    return (
        [build_context(uid, list(syntaxes)) for uid, syntaxes in contexts],
        [build_role(uid, scu_role=uid in uses, scp_role=True) for uid in turned if uid in kept],
    )


def supported(ae: NetworkAE, offering: Sequence[str] = ()) -> list[PresentationContext]:
    """What the AE accepts from a caller that offers to be the provider of the SOP classes in `offering`.

    A commitment report is taken without that offer too, since many archives make none.
    """
    provides = _in_role(ae, "SCP")
    turned = _turned_round(_in_role(ae, "SCU"), with_get=any(map(routes.is_get, provides)))
    turned = {uid: each for uid, each in turned.items() if uid in offering or uid == routes.COMMITMENT}
    contexts = []
    for uid in provides | turned:
        is_turned = uid in turned and (uid in offering or uid not in provides)
        syntaxes = [*(turned[uid] if is_turned else ()), *provides.get(uid, ())]
        contexts.append(context := build_context(uid, list(dict.fromkeys(syntaxes))))
        if is_turned:
            context.scu_role, context.scp_role = uid in provides, True
    return contexts
