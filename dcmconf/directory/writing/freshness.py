"""A plan that was shown is applied only if making it anew gives the same."""

from dcmconf.directory.planning.plan import Plan
from dcmconf.engine.steps import names
from dcmconf.errors import (
    ConflictError,
    InvalidInputError,
    NotFoundError,
    StalePlanError,
)
from dcmconf.store.base import Store
from dcmconf.tree.change import Change, Modify, subject
from dcmconf.tree.layout import describe


def require_fresh(plan: Plan, store: Store) -> None:
    assert plan.work.again
    advice = "since this plan was made. Plan again."
    try:
        fresh = plan.work.again(store)
    except (ConflictError, NotFoundError, InvalidInputError) as error:
        raise StalePlanError(f"The directory has changed {advice} {error.message}", error.problems) from None
    shown, due = ({_content(each): each for each in one.work.changes} for one in (plan, fresh))
    for key in (*due, *shown):
        if key not in shown or key not in due:
            raise StalePlanError(
                f"Someone has changed {describe(subject(due.get(key) or shown[key]))} {advice}"
            )
    if notes := [each for each in fresh.notes if each not in plan.notes]:
        raise StalePlanError(f"The directory has changed {advice} {notes[0]}")


def _content(change: Change) -> object:
    entries = (change.before, change.after) if isinstance(change, Modify) else (change.entry,)
    values = tuple(frozenset(entry.attributes.items()) for entry in entries)
    return type(change), tuple(map(str, names(change))), values
