"""One simulated day: three writers, a reader, and a client that takes no lease. A seed replays it."""

import logging
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

from dcmconf.directory import api
from dcmconf.directory.reads import snapshot
from dcmconf.directory.writing.writer import NOTHING_CHANGED
from dcmconf.engine.header import header_of
from dcmconf.errors import DcmconfError, UnreachableError
from dcmconf.formats.source import Source
from dcmconf.settings import Settings
from dcmconf.store.base import Write
from dcmconf.store.memory import MemoryStore
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import Layout, base_entry, lease_below
from tests.simulation import operations, reference
from tests.simulation.client import Client, Killed, Process
from tests.simulation.operations import NAMES, TITLES, RawWrite, call
from tests.simulation.reference import NEVER, Attempt
from tests.simulation.server import Server
from tests.simulation.world import World

LAYOUT = Layout.under(DN.parse("dc=site"))
ACCOUNTS = {name: LAYOUT.accounts.child("cn", name) for name in ("ann", "bob", "cat", "scanner", "other")}
EMPTY = [
    base_entry(LAYOUT.root.parent),
    *LAYOUT.containers(),
    Entry.new(LAYOUT.accounts, "organizationalUnit"),
    *(Entry.new(dn, "applicationProcess") for dn in ACCOUNTS.values() if dn.name != "scanner"),
    Entry.new(ACCOUNTS["scanner"], "applicationProcess", seeAlso=str(LAYOUT.device(operations.OWN_DEVICE))),
]
START, _ = reference.applied(call("import_file", Source("site.yaml", operations.SITE.encode())), EMPTY)
QUESTIONS = [
    *(("resolve", title) for title in TITLES),
    *(("name", name) for name in (*NAMES, "CT")),
    *(("serial", "A1"), ("serial", "C1"), ("title", "CT"), ("title", "PACS"), ("list", ""), ("export", "")),
]
RECOVERY_SECONDS = 15


class Violation(AssertionError):
    def __init__(self, kind, detail=""):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


class Day(logging.Handler):
    def __init__(self, seed, homes):
        super().__init__()
        self.world, self.homes, self.counts = World(seed), homes, Counter()
        random = self.world.random
        own = {ACCOUNTS["scanner"]: LAYOUT.device(operations.OWN_DEVICE)}
        self.server = Server(self.world, LAYOUT, START, own, unique=random.random() < 0.7)
        self.server.after_write = self.observe
        self.fault_rate = random.choice([0, 0.02, 0.05, 0.1])
        self.writers = ["ann", "bob", random.choice(["cat", "scanner"])]
        self.attempts, self.readings = [], []
        # The states that a reader may be shown: each is the entries, and a plan to apply to them or None.
        self.whole, self.plans, self.first_valid = [(START, None)], set(), 0
        self.given_up, self.warned_at = False, None

    def emit(self, record):
        self.world.note("says:", record.getMessage())
        self.given_up |= "neither finished" in record.getMessage()

        if "may be half written" in record.getMessage():
            self.warned_at = self.world.time

    def directory(self, name, fault_rate=0.0):
        store = Client(self.server, ACCOUNTS[name], Process(name, fault_rate, self.counts))
        with mock.patch.object(api, "open_store", lambda *_: store):
            return api.Directory(Settings(bind_dn=name, home=self.homes / name))

    def observe(self):
        """Notes the state when a plan's intent is stored, and when it is gone."""
        leases = filter(None, map(self.server.tree.get, (LAYOUT.lease, lease_below(ACCOUNTS["scanner"]))))
        headers = [header for header in map(header_of, leases) if header.intent]
        entries = [entry for entry in self.server.tree if entry.dn.name != LAYOUT.lease.name]
        for header in headers:
            if header.plan not in self.plans:
                self.plans.add(header.plan)
                attempt = self.server.sender.attempt
                attempt.wrote_at = self.world.time
                self.first_valid = len(self.whole)
                self.whole += [(entries, None), (entries, attempt.operation)]
        if not headers and self.whole[-1][1] is not None:
            self.first_valid = len(self.whole)
            self.whole.append((entries, None))

    def write(self, name):
        world = self.world
        for number in range(2):
            world.sleep(world.random.choice([0, 0.02, 0.1, 12]) * world.random.random())
            choose = operations.devices_call if name == "scanner" else operations.admins_call
            attempt = Attempt(choose(world.random, f"{name}{number}"), world.time)
            begun = [each.operation for each in self.attempts if each.wrote_at < NEVER]
            begun = [each for each in begun if not isinstance(each, RawWrite)]
            if begun and name != "scanner" and world.random.random() < 0.4:
                attempt.operation = operations.opposite(begun[-1]) or attempt.operation
            self.attempts.append(attempt)
            directory = self.directory(name, self.fault_rate)
            directory._store._process.attempt = attempt
            if world.random.random() < 0.3:
                directory.confirm = lambda plan: world.sleep(world.up_to(0.1))
            world.note(name, "BEGINS", attempt.operation)
            try:
                plan = attempt.operation.on(directory)
            except Killed:
                continue
            except DcmconfError as error:
                world.note(name, "FAILS", error)
                self.given_up |= "Part of the change stays" in error.message
                if NOTHING_CHANGED in error.message or not isinstance(error, UnreachableError):
                    attempt.verdict = "nothing changed"
            else:
                world.note(name, "DONE", len(plan), plan.titles)
                # With no changes it may only have found that an earlier, equal call is now finished.
                attempt.verdict = "done" if len(plan) else "nothing changed"
                attempt.ended, attempt.titles = world.time, plan.titles

    def write_without_lease(self):
        world = self.world
        for number in range(world.random.randint(0, 3)):
            world.sleep(world.random.choice([0.05, 0.2, 10]) * world.random.random())
            operation = RawWrite.chosen(world.random, f"raw{number}")
            if change := operation.change(self.server.tree, LAYOUT):
                assert self.server.write(Write(change), ACCOUNTS["other"]) is None
                world.note("other WRITES", operation)
                self.attempts.append(Attempt(operation, 0, NEVER, "done", None, world.time))

    def read(self, writing):
        world, store = self.world, Client(self.server, ACCOUNTS["other"], Process("reader", 0, self.counts))
        places = {}
        while writing():
            question, first, began = world.random.choice(QUESTIONS), self.first_valid, world.time
            version = self.server.version
            try:
                found = reference.answer(store, question, places)
            except UnreachableError:
                self.counts["reader told unavailable"] += 1
                quiet = version == self.server.version and self.whole[-1][1] is None
                if world.time - began < snapshot.PATIENCE or quiet:
                    raise Violation("needlessly unavailable", question) from None
            else:
                if self.warned_at == world.time and world.time - began >= snapshot.PATIENCE:
                    self.counts["reader warned of a device's own write"] += 1
                    continue
                self.readings.append((question, found, range(first, len(self.whole)), world.time))
            world.sleep(0.001 if version != self.server.version else 0.02 if world.time < 0.5 else 1)

    def recover(self):
        self.given_up |= any(each.outcome == "interrupted" for each in self.directory("cat").recover())

    def live(self):
        world = self.world
        writers = [world.start(lambda name=name: self.write(name)) for name in self.writers]
        writers.append(world.start(self.write_without_lease))
        reader = world.start(lambda: self.read(lambda: not all(each.dead for each in writers)))
        world.run(lambda: reader.dead)
        began, recovery = world.time, world.start(self.recover)
        world.run(lambda: recovery.dead)
        began = max(began, self.server.latest_straggler)  # One that renews the lease is a sign of life.
        if world.time - began > RECOVERY_SECONDS:
            raise Violation("slow recovery", f"{world.time - began:.1f} s")
        settled = list(self.server.tree)
        world.run()  # Whatever is still on its way arrives.
        for name in (*self.writers, "cat"):
            world.start(self.directory(name).recover)
            world.run()
        if reference.content(settled, LAYOUT) - reference.content(
            [lease for lease in settled if lease.dn == LAYOUT.lease], LAYOUT
        ) != reference.content(self.server.tree, LAYOUT):
            raise Violation("changed after recovery")

    def judge(self):
        self.counts.update(each.verdict for each in self.attempts)
        self.counts["readings"] += len(self.readings)
        if self.given_up:  # It has said that a plan is neither whole nor gone.
            self.counts["days with a plan given up"] += 1
            return
        if not reference.has_serial_order(START, self.attempts, self.server.tree, LAYOUT):
            raise Violation("no serial order")
        stores = {}

        def shown_by(index, question):
            if index not in stores:
                entries, operation = self.whole[index]
                result = reference.applied(operation, entries) if operation else (entries,)
                stores[index] = MemoryStore(result[0] if result else entries)
            return reference.answer(stores[index], question)

        for question, found, indexes, time in self.readings:
            if not any(shown_by(index, question) == found for index in indexes):
                raise Violation("torn answer", f"at {time:.3f} to {question}: {found}")


def simulate(seed):
    """Returns counts of what happened."""
    log = logging.getLogger("dcmconf")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as homes:
        day = Day(seed, Path(homes))
        with mock.patch.multiple(log, handlers=[day], propagate=False):
            try:
                day.live()
                day.judge()
            except Exception as error:
                error.add_note(f"Seed {seed}. Replay it with: python -m tests.simulation {seed}")
                error.story = day.world.story()
                raise
    return day.counts
