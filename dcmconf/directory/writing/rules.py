"""What the engine is told about titles, and about taking a plan back."""

from collections.abc import Sequence

from dcmconf.directory.edits import undo
from dcmconf.directory.planning.draft import Draft, arriving_titles
from dcmconf.directory.reads import queries
from dcmconf.model.values import squeeze
from dcmconf.store.base import Store
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, subject
from dcmconf.tree.layout import describe
from dcmconf.tree.staging import is_marker, stage


def registered(changes: Sequence[Change]) -> set[str]:
    added = (change.entry for change in changes if isinstance(change, Add))
    return {squeeze(entry.text(schema.TITLE)) for entry in added if entry.is_a(schema.RESERVATION)}


class DirectoryRules:
    def objection(self, store: Store, steps: Sequence[Change], inherited: bool) -> str | None:
        """Not every server keeps titles unique.

        Racing clients collide on a title's reservation, but not if it was reserved earlier; and a plan
        that is taken over cannot be sure that the reservations which it finds are its own.
        """
        arrivals = arriving_titles(steps)
        unguarded = arrivals.keys() - (set() if inherited else registered(steps))
        holders: dict[str, list[str]] = {title: [] for title in unguarded}
        for entry in queries.holders(store, sorted(unguarded)):
            for title in unguarded.intersection(queries.titles_of(entry)):
                holders[title].append(describe(entry))
        for title, found in sorted(holders.items()):
            if len(found) > 1:
                other = next((each for each in found if each != describe(arrivals[title])), found[0])
                return f"Meanwhile {other} has taken the title {title!r}."
        return None

    def reversal(self, store: Store, steps: Sequence[Change]) -> list[Change] | None:
        draft = Draft(store)
        if undo.reverse(draft, steps).conflicts:
            return None
        changes = draft.changes()
        if draft.clashes(changes):
            return None
        return sorted(
            stage(changes), key=lambda step: is_marker(subject(step))
        )  # That warns readers to the last.
