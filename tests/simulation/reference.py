"""What the site would hold, and answer, had whole plans been applied one after another."""

from dataclasses import dataclass

from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import inventory, snapshot, startup
from dcmconf.errors import DcmconfError, UnreachableError
from dcmconf.store.memory import MemoryStore
from dcmconf.tree import schema
from tests.simulation.operations import FOREIGN, RawWrite

NEVER = float("inf")


@dataclass(eq=False)
class Attempt:
    """`verdict` is what its client was told: "done", "nothing changed", or "open"."""

    operation: object
    began: float
    ended: float = NEVER
    verdict: str = "open"
    titles: list | None = None
    wrote_at: float = NEVER


def content(entries, layout):
    return frozenset(
        (entry.dn.key, frozenset((name, frozenset(values)) for name, values in entry.attributes.items()))
        for entry in entries
        if entry.dn.within(layout.root)
    )


def applied(operation, entries):
    """The entries after it and the titles that it gives out; None if it is refused."""
    store, titles = MemoryStore(entries), None
    try:
        if isinstance(operation, RawWrite):
            if not (change := operation.change(store._tree, store.layout)):
                return None
            store.write([change])
        else:
            plan = Draft(store).plan(operation.edit)
            store.write(plan.work.changes)
            titles = plan.titles
    except DcmconfError:
        return None
    return list(store._tree), titles


def has_serial_order(start, attempts, end, layout):
    """Whether all that were acknowledged, and some that were left open, give `end`.

    A plan that was acknowledged before another began has to come first.
    """
    goal, dead_ends = content(end, layout), set()

    def search(entries, left):
        state = content(entries, layout)
        if state == goal and all(each.verdict == "open" for each in left):
            return True
        assert len(dead_ends) < 20_000, "no serial order is near the order of the writes"
        if (state, left) in dead_ends:
            return False
        first_end = min((each.ended for each in left if each.verdict == "done"), default=NEVER)
        for each in (each for each in left if each.began <= first_end):
            result, rest = applied(each.operation, entries), tuple(o for o in left if o is not each)
            if result and each.titles in (None, result[1]) and search(result[0], rest):
                return True
        dead_ends.add((state, left))
        return False

    possible = [
        each
        for each in attempts
        if each.verdict == "done" or (each.verdict == "open" and each.wrote_at < NEVER)
    ]
    return search(start, tuple(sorted(possible, key=lambda each: min(each.wrote_at, each.ended))))


def answer(store, question, places=None):
    """Without what the client that takes no lease changes, since that may come at any point of a plan."""
    kind, subject = question
    try:
        if kind == "resolve":
            return startup.resolve(store, subject, places)
        if kind == "list":
            return [
                (each.title, each.device, each.endpoints, each.preferred_called)
                for each in inventory.aes(store)
            ]
        if kind == "export":
            found = snapshot.everything(store)
            return {
                (each.dn, each.text("dicomHostname"))
                for each in found
                if each.is_a(schema.CONNECTION) or each.is_a(schema.CAPABILITY)
            }
        config = startup.startup(store, **{kind: subject})
    except UnreachableError:
        raise
    except DcmconfError as error:
        return type(error).__name__
    device = config.device
    if device.manufacturer == FOREIGN and not device.aes and not device.connections:
        return "NotFoundError"
    return device.model_dump(
        exclude={"description": True, "manufacturer": True, "aes": {"__all__": {"clusters"}}}
    ), config.peers
