"""One process's store: its requests cross a network that fails, and the process itself may pause or die."""

import contextlib
import copy
from collections import Counter

from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.store.base import NotSentError, Write
from dcmconf.store.memory import MemoryStore
from dcmconf.tree.filters import EVERYTHING

WRITE_FAULTS = (
    "kill",
    "kill after",
    "kill in flight",
    "pause",
    "lost",
    "unanswered",
    "late",
    "busy",
    "refused",
    "outage",
)
READ_FAULTS = ("kill", "pause", "outage")


class Killed(BaseException):
    pass


class Process:
    def __init__(self, name, fault_rate, faults: Counter):
        self.name, self.fault_rate, self.faults = name, fault_rate, faults
        self.dead, self.attempt = False, None
        self.cut_until = 0.0


class Client:
    atomic, has_snapshots = False, True
    url = identity = "simulated"

    def __init__(self, server, account, process):
        self.server, self.clock, self.layout = server, server.world, server.layout
        self._account, self._process = account, process

    def _fault(self, kinds, rate):
        world, process = self.clock, self._process
        if process.dead:
            raise Killed
        fault = world.random.choice(kinds) if world.random.random() < rate else None
        if fault:
            process.faults[fault] += 1
            world.note(process.name, "FAULT", fault)
        if fault == "kill":
            self._die()
        if fault == "pause":
            world.sleep(world.random.uniform(3, 30))
        if fault == "outage":
            process.cut_until = world.time + world.random.uniform(0.5, 25)
        world.sleep(world.random.uniform(0.0005, 0.004))
        return fault

    def _die(self):
        self._process.dead = True
        raise Killed

    def _ask(self, question):
        self._fault(READ_FAULTS, self._process.fault_rate / 4)
        if self.clock.time < self._process.cut_until:
            self.clock.sleep(0.1)
            raise UnreachableError("Lost the server.")
        return question()

    def search(self, base, scope, condition=EVERYTHING, attributes=()):
        return self._ask(lambda: self.server.search(base, scope, condition, attributes))

    def read(self, names):
        return (
            self._ask(lambda: list(filter(None, map(self.server.tree.get, dict.fromkeys(names)))))
            if names
            else []
        )

    def referrers(self, names):
        return self._ask(lambda: MemoryStore(self.server.tree).referrers(names))

    def send(self, writes, upcoming=None):
        world = self.clock
        if not self._process.dead and world.time < self._process.cut_until:
            world.sleep(0.1)
            raise NotSentError("Lost the server.")
        fault = self._fault(WRITE_FAULTS, self._process.fault_rate)
        if fault == "busy":
            return [UnreachableError("It is busy.")] * len(writes)
        if fault == "refused":
            return [InvalidInputError("It refused.")] + [self._deliver(each) for each in writes[1:]]
        if fault in ("late", "kill in flight"):
            for write in writes:
                delay = world.random.choice([0.01, 1, 6, 12, 40, 60]) * world.random.uniform(0.5, 1.5)
                world.start(lambda write=write: self._deliver(write, "LATE"), delay)
        elif fault not in ("lost", "outage"):
            refusals = [self._deliver(write) for write in writes]
            if fault in (None, "pause"):
                return refusals
        if fault.startswith("kill"):
            self._die()
        world.sleep(world.random.choice([0, 5]))
        raise UnreachableError("Lost the server while writing.")

    def _deliver(self, write, *remarks):
        self.server.sender = self._process
        if remarks:
            self.server.latest_straggler = self.clock.time
        refusal = self.server.write(write, self._account)
        self.clock.note(self._process.name, *remarks, Shown(write.change), "REFUSED" if refusal else "")
        return refusal

    def write(self, changes):
        for change in changes:
            if refusal := self.send([Write(change)])[0]:
                raise refusal

    def account(self):
        return self._ask(lambda: self._account)

    def acting_as(self, account):
        view = copy.copy(self)
        view._account = account
        return view

    def can_rename(self, old, new):
        return True

    def objections(self, changes):
        return []

    def withholds_secrets(self):
        return False

    def subschema(self):
        return None

    def transaction(self):
        return contextlib.nullcontext()

    def close(self):
        pass


class Shown:
    """Put into words only when a story is told."""

    def __init__(self, change):
        self.change = change

    def __str__(self):
        change = self.change
        name = "/".join(change.dn.ancestor(depth).name for depth in range(3, change.dn.depth + 1))
        detail = getattr(change, "to", "") and change.to.name
        if hasattr(change, "after"):
            changed = change.before.differences(change.after)
            detail = {each: change.after.texts(each) for each in changed if each not in ("ou", "l")}
        return f"{type(change).__name__} {name} {detail}"
