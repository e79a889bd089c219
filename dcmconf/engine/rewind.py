"""Shows a reader who may see the intent what the directory held before a pending plan. No I/O."""

from dcmconf.engine.header import header_of
from dcmconf.engine.intent import UnreadableIntentError, stored_in
from dcmconf.engine.steps import play
from dcmconf.tree.entry import Entry
from dcmconf.tree.tree import Tree


def to_whole_state(tree: Tree, held: Tree, lease: Entry) -> bool:
    """Take the plan out of `tree`, which is the whole directory. False if the intent cannot be read."""
    header = header_of(lease)
    try:
        steps = stored_in(held, lease, header).steps
    except UnreadableIntentError:
        return False
    if header.reached is None:
        back = [step.inverse() for step in reversed(steps[: header.until])]
    else:
        back = list(steps[header.done :])
    for step in back:
        play(step, tree)
    return True
