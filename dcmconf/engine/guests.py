"""How an admin deals with the leases of device accounts.

A device account cannot touch the directory's lease. It has one of its own, below its account, and gives way
to the directory's. So devices never wait for each other, and an admin waits for them for EXPIRY at most.
"""

import contextlib
import logging
from dataclasses import replace

from dcmconf.engine import lease as leases
from dcmconf.engine import recovery
from dcmconf.engine.header import header_of
from dcmconf.engine.intent import UnreadableIntentError
from dcmconf.engine.lease import Lease, LeaseLostError, below_of, peek
from dcmconf.engine.recovery import Settled, guest_leases
from dcmconf.engine.run import Rules
from dcmconf.engine.waiting import Waiting
from dcmconf.errors import DcmconfError, DeniedError, UnreachableError
from dcmconf.files import MEGABYTE
from dcmconf.store.base import Scope, Server, Write
from dcmconf.tree.change import Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

MAX_STEPS = 3000
MAX_BYTES = 8 * MEGABYTE
_ATTEMPTS = 3
log = logging.getLogger("dcmconf")


def remaining(main: Lease, waiting: Waiting) -> list[Entry]:
    """Wait for the devices that are writing. Returns the leases that are still there then."""
    store = main.store
    present, deadline = guest_leases(store), store.clock.now() + leases.EXPIRY
    while present and store.clock.now() < deadline:
        if all([waiting.expired(each) for each in present]):  # noqa: C419 (each has to be noted)
            break
        waiting.pause(present[0])
        main.keep()
        known = {each.dn for each in present}  # A later one has seen our lease, and writes nothing.
        present = [each for each in guest_leases(store) if each.dn in known]
    return present


def evict(main: Lease, found: Entry, user: str, rules: Rules, *, abandon: bool) -> Settled | None:
    """Settle and remove a lease. Whatever a device has put into its lease, the admin goes on."""
    store, settled, reason = main.store, None, "its lease kept changing"
    header = header_of(found)
    for _ in range(_ATTEMPTS):
        main.keep()
        if not (current := peek(store, found.dn)):
            return None
        if not (header := header_of(current)).intent:
            if _remove(main, current, unless_changed=True):
                return None
            continue
        if (refusal := _cannot_act_for(store, found.dn.parent)) and not abandon:
            log.warning("The write by %s stays pending. %s", found.dn.parent.name, refusal)
            return None
        try:
            if settled := _settle(main, current, user, rules):
                break
        except Exception as error:  # A forged intent may upset any layer, down to the encoder.
            if isinstance(error, LeaseLostError) and error.dn == main.dn:
                raise
            reason = error.message if isinstance(error, DcmconfError) else "its intent is damaged"
            if isinstance(error, UnreadableIntentError):
                break
    if current := peek(store, found.dn):
        _remove(main, current, unless_changed=False)
    settled = settled or recovery.given_up(header, f"Given up: {reason}")
    return replace(settled, recovery=replace(settled.recovery, user=found.dn.parent.name))


def _settle(main: Lease, current: Entry, user: str, rules: Rules) -> Settled | None:
    def may_extend() -> bool:
        main.keep()
        return True

    store, account = main.store, current.dn.parent
    lease, sent = Lease(store, current.dn, user, "settling", may_extend), store.clock.now()
    if lease.claim(current) or not lease.confirm(sent):
        return None
    if lease.header.steps > MAX_STEPS:
        raise UnreadableIntentError("it has more steps than a device account may write at once")
    return recovery.settle(store.acting_as(account), lease, rules, MAX_BYTES)


def _cannot_act_for(store: Server, account: DN) -> DeniedError | None:
    """Lets admins act for the account, so that the server holds each step to that account's own rights."""
    admins = f"group/groupOfNames/member:{store.layout.roles.child('cn', 'admin')}"
    try:
        for entry in store.search(account, Scope.BASE, attributes=["authzFrom"]):
            if not entry.get("authzFrom"):
                store.write([Modify(entry, entry.updated({"authzFrom": [admins.encode()]}))])
        store.acting_as(account).search(store.layout.root, Scope.BASE, attributes=["1.1"])
    except DeniedError as error:
        return error
    return None


def _remove(main: Lease, lease: Entry, *, unless_changed: bool) -> bool:
    store = main.store
    with contextlib.suppress(UnreachableError):
        for change in below_of(store, lease.dn)[:MAX_STEPS]:
            main.keep()
            store.send([Write(change)])
        main.keep()
        condition = leases.unchanged(lease) if unless_changed else main.fence
        return store.send([Write(Delete(lease), condition)])[0] is None
    return False
