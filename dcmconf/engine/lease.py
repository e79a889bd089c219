"""One writer at a time, without a shared clock.

The lease is an entry, taken by adding it. Its holder changes it every few seconds. Whoever has seen no change
for EXPIRY seconds may take it over, by compare and set; the holder stops writing after TERM, which is less.
"""

import contextlib
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from dcmconf.engine import intent as intents
from dcmconf.engine.header import CLASS, HEADER, INTENT, NOTICE, UNREADABLE, Header, header_of, one_line
from dcmconf.engine.intent import Intent
from dcmconf.errors import DcmconfError, StalePlanError, UnreachableError
from dcmconf.store.base import NotSentError, Scope, Server, Store, Write
from dcmconf.tree.change import Add, Change, Delete, Modify
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, Values
from dcmconf.tree.filters import AtMost, Equals, Filter
from dcmconf.tree.tree import Tree

RENEWAL, TERM, EXPIRY = 2.0, 8.0, 10.0  # seconds
TRIES = 4
VERSION = "entryCSN"
_FEW = 50  # steps


class LeaseLostError(UnreachableError):
    def __init__(self, dn: DN) -> None:
        super().__init__("This client was silent for too long, and another has taken over.")
        self.dn = dn


def signature(user: str) -> str:
    """How others are told who is writing."""
    account = DN.read(user.encode(errors="replace"))
    return one_line(f"{account.name if account else user} on {socket.gethostname()}")


def version_at(moment: datetime) -> str:
    """The lowest entryCSN that OpenLDAP gives at that moment."""
    return f"{moment:%Y%m%d%H%M%S.%f}Z#000000#000#000000"


def peek(store: Store, dn: DN) -> Entry | None:
    """The lease at `dn` as a waiter needs it, without the intent."""
    return next(iter(store.search(dn, Scope.BASE, attributes=[HEADER, VERSION, "modifiersName"])), None)


class Lease:
    """`may_extend` is asked at each renewal; if it says no, the term runs out."""

    def __init__(
        self, store: Server, dn: DN, user: str, purpose: str, may_extend: Callable[[], bool] = lambda: True
    ) -> None:
        self.store, self.dn, self._clock = store, dn, store.clock
        self._may_extend = may_extend
        self._own = Header(
            token=self._clock.token(),
            holder=signature(user),
            summary=one_line(purpose),
            time=datetime.now(UTC).isoformat(timespec="seconds"),
        )
        self.header = self._own
        self._entry = Entry.new(dn, CLASS)
        self._renewed = self._renewal_tried = self._changed = float("-inf")  # when the request was sent
        self._has_parts = False
        self._claimed = False
        self.fence: Filter | None = None
        """The condition under which the server adds an entry: by its own clock, the term is not over."""
        self.fence_ends = float("-inf")
        """From when on the server refuses what was sent under that condition."""
        self.taken_at = ""
        """The server's entryCSN of that moment."""
        self.lapsed = False
        """Whether it has been silent for long enough to seem abandoned."""

    def claim(self, current: Entry | None) -> DcmconfError | None:
        """One attempt. Returns why it may have failed; what another attempt would not mend is raised."""
        write = Write(Add(self._entry.updated({HEADER: [self._own.encode()]})))
        if current:
            found, own = header_of(current), self._own
            writers = tuple(dict.fromkeys([*found.writers, *current.texts("modifiersName")]))
            inherited = replace(found, token=own.token, holder=own.holder, writers=writers)
            header = replace(inherited if found.intent else own, beat=found.beat + 1)
            taken = current.updated({HEADER: [header.encode()]})
            write = Write(Modify(current, taken), unchanged(current))
        try:
            refusal = self.store.send([write])[0]
        except NotSentError:
            raise
        except UnreachableError as error:
            self._claimed = True
            return error
        if refusal and not isinstance(refusal, StalePlanError | UnreachableError):
            raise refusal
        self._claimed |= refusal is None
        return refusal

    def confirm(self, sent: float) -> bool:
        """Whether a claim has succeeded. Its term counts from `sent`."""
        if not self._claimed or not self._reload():
            return False
        self._has_parts = self.header.parts > 0
        self.taken_at = self._entry.text(VERSION)
        self._start_term(sent, self._entry)
        self._changed = self._renewal_tried = sent
        if self._clock.now() - sent > RENEWAL:
            self.renew()
        self.lapsed = False
        return True

    def _reload(self) -> bool:
        """Whether it is ours."""
        for entry in self.store.search(self.dn, Scope.BASE, attributes=["*", VERSION]):
            if (header := header_of(entry)).token == self._own.token:
                self._entry, self.header = entry, header
                return True
        return False

    def _start_term(self, sent: float, entry: Entry) -> None:
        self._renewed, self.fence = sent, None
        version = entry.text(VERSION)
        with contextlib.suppress(ValueError):  # Not every server has OpenLDAP's form of it, or any.
            end = datetime.strptime(version[:22], "%Y%m%d%H%M%S.%fZ") + timedelta(seconds=TERM)
            self.fence = AtMost(VERSION, f"{end:%Y%m%d%H%M%S.%f}Z{version[22:]}")
            self.fence_ends = self._clock.now() + TERM

    def _update(self, fields: dict[str, Any], attributes: dict[str, Values] | None = None) -> float:
        """Compare and set, which fails if another has taken over. Returns when the request was sent."""
        for remaining in reversed(range(TRIES)):
            header = replace(self.header, beat=self.header.beat + 1, **fields)
            entry = self._entry.updated({HEADER: [header.encode()], **(attributes or {})})
            sent = self._clock.now()
            if not (failure := self._try(Write(Modify(self._entry, entry)))):
                break
            if not self._reload():
                raise LeaseLostError(self.dn)
            if not remaining:
                raise failure
        self.lapsed |= self._clock.now() - self._changed > TERM
        self._entry, self.header, self._changed = entry, header, sent
        return sent

    def _try(self, write: Write) -> DcmconfError | None:
        try:
            return self.store.send([write])[0]
        except UnreachableError as error:
            return error

    def renew(self, **fields: Any) -> None:
        sent = self._renewal_tried = self._update(fields)
        entry = peek(self.store, self.dn)
        if not entry or entry.get(HEADER) != self._entry.get(HEADER):
            raise LeaseLostError(self.dn)
        if self._may_extend():
            self._start_term(sent, entry)

    def keep(self, done: int | None = None) -> None:
        """Returns only within the term. Call it last before each write."""
        for _ in range(TRIES):
            if self._clock.now() - self._renewal_tried > RENEWAL or not self._in_term():
                self.renew(**{} if done is None else {"done": done})
            if self._in_term():
                return
        raise UnreachableError("This client could not renew its lease in time.")

    def _in_term(self) -> bool:
        return self._clock.now() - self._renewed < TERM

    def hold_until(self, moment: float) -> None:
        while (left := moment - self._clock.now()) > 0:
            self._clock.sleep(min(left + 0.001, RENEWAL))
            self.keep()

    @contextlib.contextmanager
    def kept_alive(self) -> Iterator[None]:
        """For long work that writes nothing. It renews on a second connection, since a search may be long."""
        first = self.store

        def beat() -> None:
            with contextlib.suppress(DcmconfError):  # The next write finds out.
                if self.store is first:
                    self.store = first.second_connection()
                self.renew()

        try:
            with self._clock.repeating(RENEWAL, beat):
                yield
        finally:
            if self.store is not first:
                self.store.close()
                self.store = first

    def begin(self, intent: Intent, notice: str | None, **fields: Any) -> None:
        """Store an intent, in place of any other. Without a `notice` the present one stays."""
        with self.kept_alive() if len(intent.steps) > _FEW else contextlib.nullcontext():
            packed, name = intents.pack(intent), self._clock.token()
        # A device account has one entry, and no right to children of it.
        whole = len(packed) <= intents.INLINE or self.dn != self.store.layout.lease
        parts = [] if whole else list(intents.in_parts(self.dn, name, packed))
        for part in parts:
            self._has_parts = True
            self._add_part(part)
        attributes: dict[str, Values] = {INTENT: () if parts else (packed,)}
        if notice is not None:
            attributes[NOTICE] = (notice.encode(),) if notice else ()
        fields = {"intent": name, "parts": len(parts), "steps": len(intent.steps), "outcome": "", **fields}
        self._update(fields, attributes)

    def _add_part(self, part: Entry) -> None:
        for remaining in reversed(range(TRIES)):
            self.keep()
            failure = self._try(Write(Add(part), self.fence))
            if not failure or self.store.search(part.dn, Scope.BASE, attributes=["1.1"]):
                return
            if not remaining:
                raise failure

    def intent(self, limit: int = intents.MAX_UNPACKED) -> Intent:
        if self.header.intent == UNREADABLE.intent:
            raise intents.UnreadableIntentError("it is damaged, or was written by a newer dcmconf")
        parts = self.store.search(self.dn, Scope.CHILDREN) if self.header.parts else []
        return intents.stored_in(Tree(parts), self._entry, self.header, limit)

    def reach(self, done: int, until: int) -> None:
        if until != self.header.until:
            self._update({"done": done, "until": until})

    def end(self, outcome: str) -> None:
        """Drop the intent, and keep the lease."""
        ended = replace(self._own, plan=self.header.plan, outcome=outcome)
        fields = {name: value for name, value in vars(ended).items() if name != "beat"}
        self._update(fields, {INTENT: (), NOTICE: ()})

    def finish(self) -> None:
        """End a plan that is all written. A small one goes with the entry, which saves a write."""
        if self._has_parts:
            self.end("applied")
        else:
            self.drop()

    def drop(self) -> None:
        """Remove the entry. Raises LeaseLostError if another may have taken it over first."""
        for remaining in reversed(range(TRIES)):
            if not self._claimed:
                return
            if self._has_parts:
                self._remove_parts()
            failure = self._try(Write(Delete(self._entry), Equals(HEADER, self._entry.text(HEADER))))
            if failure and self._reload():
                if not remaining:
                    raise failure
                self._has_parts |= isinstance(failure, StalePlanError)  # An earlier holder's, perhaps.
            elif failure and not self._in_term():
                raise LeaseLostError(self.dn)
            else:
                self._claimed, self.header = False, self._own

    def _remove_parts(self) -> None:
        below = below_of(self.store, self.dn)
        # Still holding the lease now shows that none of them is a successor's.
        if self.header.intent:
            self.end("applied")
        else:
            self._update({})
        for change in below:
            self._try(Write(change))


def below_of(store: Store, dn: DN) -> Sequence[Change]:
    """The writes that remove all below `dn`."""
    entries = store.search(dn, Scope.SUBTREE, attributes=["objectClass"])
    return [Delete(each) for each in sorted(entries, key=lambda each: -each.dn.depth) if each.dn != dn]


def unchanged(entry: Entry) -> Filter | None:
    """The condition that nobody has written the entry since it was read."""
    return Equals(VERSION, entry.text(VERSION)) if entry.get(VERSION) else None


class NoLease:
    """Stands in where an account cannot take the lease. Only its own machine then knows of its plan."""

    fence: Filter | None = None
    fence_ends = float("-inf")
    taken_at = ""
    lapsed = False

    def __init__(self) -> None:
        self.header = Header()

    def keep(self, done: int | None = None) -> None:
        pass

    def hold_until(self, moment: float) -> None:
        pass

    def kept_alive(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def begin(self, intent: Intent, notice: str | None, **fields: Any) -> None:
        self.header = replace(self.header, **fields)

    def reach(self, done: int, until: int) -> None:
        self.header = replace(self.header, done=done, until=until)

    def end(self, outcome: str) -> None:
        self.header = Header()

    def finish(self) -> None:
        self.header = Header()

    def drop(self) -> None:
        pass
