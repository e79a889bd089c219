"""One client's turn to write: it gets a lease, settles what others have left, and writes one plan."""

import logging
from collections.abc import Callable
from typing import Self

from dcmconf.engine import guests, recovery
from dcmconf.engine.header import HEADER, Header, header_of, one_line
from dcmconf.engine.intent import Intent, UnreadableIntentError, dump_step
from dcmconf.engine.lease import Lease, LeaseLostError, NoLease, peek, signature
from dcmconf.engine.recovery import Settled
from dcmconf.engine.run import Result, Rules, Run
from dcmconf.engine.steps import stretch_end
from dcmconf.engine.waiting import Waiting
from dcmconf.errors import ConflictError, DcmconfError, DeniedError, InvalidInputError, UnreachableError
from dcmconf.store.base import CannotHoldError, Scope, Server
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Values
from dcmconf.tree.layout import lease_below

log = logging.getLogger("dcmconf")
_STUCK = "Run 'dcmconf recover' as an account that may, or give it up with 'dcmconf recover --abandon'."


class TurnMissedError(UnreachableError):
    """Others may have written since the plan was made. None of it is stored, so it can be made anew."""

    def __init__(self) -> None:
        super().__init__("This client was too slow to keep its turn to write.")


class Turn:
    """With `abandon`, an intent that cannot be settled is dropped as it is."""

    def __init__(
        self,
        store: Server,
        user: str,
        purpose: str,
        rules: Rules,
        on_settled: Callable[[Settled], None],
        *,
        abandon: bool = False,
    ) -> None:
        self._store, self._user, self._purpose, self._rules = store, user, purpose, rules
        self._on_settled, self._abandon = on_settled, abandon
        self._waiting = Waiting(store)
        self._ignored: Values | None = None  # The header of a lease whose holder has gone without an intent.
        self.lease: Lease | NoLease = NoLease()
        self.has_settled = False
        """Whether it may have written steps of another's plan."""
        self.open = False
        """Whether a plan is stored, or may be, and has not come to an end."""

    @property
    def is_guest(self) -> bool:
        return isinstance(self.lease, Lease) and self.lease.dn != self._store.layout.lease

    def __enter__(self) -> Self:
        try:
            self._take()
            if isinstance(self.lease, Lease):
                self._settle(self.lease)
        except BaseException as error:
            self.__exit__()
            if isinstance(error, LeaseLostError):
                raise TurnMissedError from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.open or self.lease.header.intent:
            return
        try:
            self.lease.drop()
        except LeaseLostError:
            pass
        except DcmconfError as error:
            log.warning("The lease is left behind, and the next write clears it. %s", error)

    def _take(self) -> None:
        store = self._store
        lease = Lease(store, store.layout.lease, self._user, self._purpose)
        try:
            self._waiting.take(lease, self._watch_guests, abandon=self._abandon)
        except (DeniedError, CannotHoldError):
            self._take_own()
        else:
            self.lease = lease

    def _watch_guests(self) -> None:
        """So that the waits for an admin and a device that have both gone do not add up."""
        if self._waiting.waited > 1:
            for each in recovery.guest_leases(self._store):
                self._waiting.expired(each)

    def _take_own(self) -> None:
        """Take the account's own lease and then look at the directory's; an admin does the reverse."""
        store, account = self._store, self._store.account()
        self._give_way()
        if account is None or account.parent != store.layout.accounts or not _has_device(store, account):
            return
        while True:
            lease = Lease(store, lease_below(account), self._user, self._purpose, self._way_is_clear)
            try:
                self._waiting.take(lease, self._give_way, abandon=self._abandon)
            except DeniedError:
                return
            if self._way_is_clear():
                self.lease = lease
                return
            if not lease.header.intent:
                lease.drop()
            self._give_way()

    def _way_is_clear(self) -> bool:
        current = peek(self._store, self._store.layout.lease)
        return current is None or current.get(HEADER) == self._ignored

    def _give_way(self) -> None:
        while current := peek(self._store, self._store.layout.lease):
            if not self._waiting.expired(current):
                self._waiting.pause(current)
            elif header_of(current).intent:
                raise UnreachableError(
                    f"A write was cut off ({recovery.describe_pending(current, self._store.layout)}), and "
                    "this account cannot settle it. An admin's next write does, or 'dcmconf recover'; "
                    "under a manual pattern, at the server."
                )
            else:
                self._ignored = current.get(HEADER)
                return

    def _settle(self, lease: Lease) -> None:
        if lease.header.intent:
            self.has_settled = True
            self._on_settled(self._settle_own(lease))
        if not self.is_guest:
            for each in guests.remaining(lease, self._waiting):
                self.has_settled = True
                if settled := guests.evict(lease, each, self._user, self._rules, abandon=self._abandon):
                    self._on_settled(settled)

    def _settle_own(self, lease: Lease) -> Settled:
        header = lease.header
        try:
            return recovery.settle(self._store, lease, self._rules)
        except LeaseLostError:
            raise
        except DcmconfError as error:
            reason = error.message[0].upper() + error.message[1:].rstrip(".") + "."
            if self._abandon and not isinstance(error, UnreachableError):
                lease.end("interrupted")
                return recovery.given_up(header, f"Abandoned. {reason}")
            advice = "Try again." if isinstance(error, UnreachableError) else _STUCK
            kind = ConflictError if isinstance(error, UnreadableIntentError) else type(error)
            raise kind(
                f"The interrupted change by {header.author} ({header.summary}) has to be settled first. "
                f"{reason} {advice}"
            ) from None

    def write(
        self,
        intent: Intent,
        notice: str,
        about: Header,
        progress: Callable[[int], None],
        *,
        resume: bool = False,
    ) -> Result:
        """`about` names the plan. To `resume` one that was cut off without a lease, it also says where."""
        steps = intent.steps
        if self.is_guest and (
            len(steps) > guests.MAX_STEPS
            or sum(len(dump_step(each)) for each in steps) > guests.MAX_BYTES // 2
        ):
            raise InvalidInputError(
                f"A device account writes at most {guests.MAX_STEPS:,} entries and 4 MB at once."
            )
        self._begin(
            intent,
            notice,
            plan=about.plan,
            summary=one_line(about.summary),
            author=signature(self._user),
            undoes=about.undoes,
            since=about.since,
            done=about.done,
            until=about.until or stretch_end(steps, 0),
        )
        progress(about.done)
        run = Run(self._store, self.lease, intent, self._rules, progress)
        result = run.settle(may_go_back=False) if resume else run.write()
        if result.outcome == "applied":
            self.lease.finish()
        else:
            self.lease.end(result.outcome)
        self.open = False
        return result

    def _begin(self, intent: Intent, notice: str, **fields: object) -> None:
        try:
            self.lease.keep()
        except LeaseLostError:
            raise TurnMissedError from None
        self.open = True
        try:
            self.lease.begin(intent, notice, **fields)
            # Devices do not wait for a lease that is silent and holds no intent.
            if self.lease.lapsed:
                raise TurnMissedError
        except BaseException:
            self.lease.end("rolled back")
            self.open = False
            raise


def _has_device(store: Server, account: DN) -> bool:
    """A site's own server may keep other accounts in the same place."""
    try:
        found = store.search(account, Scope.BASE, attributes=["seeAlso"])
    except DeniedError:
        return False
    return any(store.layout.device_of(dn) for entry in found for dn in entry.references("seeAlso"))
