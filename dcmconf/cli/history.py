"""dcmconf history, undo and audit."""

import contextlib
from typing import TYPE_CHECKING, Annotated

from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import argument, option
from dcmconf.errors import NotFoundError
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.directory.logs.server_log import LoggedChange

app = application()
audit = group(app, "audit", "Send spooled audit messages.")


def _logged(changes: "list[LoggedChange]") -> list[str]:
    from dcmconf.directory.planning.plan import in_words

    lines = []
    for each in changes:
        lines += [
            f"{each.time}  {each.user}  {each.action} {each.subject}",
            *(f"    {in_words([field])}" for field in each.fields),
        ]
    if not lines:
        output.warn("The server has recorded no such change.")
    return lines


@command(app, "report", "history", "history 'CT Room 2'")
def history(
    run: Run,
    device: Annotated[
        str | None, argument("[DEVICE]", "The server's record of this device, with old and new values.")
    ] = None,
    server: Annotated[bool, option("--server", None, "The server's record of everything.")] = False,
    limit: Annotated[int, option("--limit", "N", "At most so many, newest first. [default: 50]")] = 50,
) -> None:
    """List the changes made from this machine, or those that the server recorded."""
    limit = max(limit, 0)
    with run.directory() as directory:
        if device or server:
            with contextlib.suppress(*[] if server else [NotFoundError]):
                changes = directory.server_history(device, limit=limit)
                return run.report(changes, lambda: _logged(changes))
            output.warn(
                f"{directory.url} keeps no log of its own; these are the changes made from this machine."
            )
        found = [
            each
            for each in directory.history()
            if not device or device.lower() in map(str.lower, each.devices)
        ][:limit]
    rows = ((each.id, each.time, each.state, each.summary) for each in found)
    return run.report(
        found,
        lambda: output.table("id,time,state,change", rows, "No changes have been made from this machine."),
    )


@command(app, "write", "undo --dry-run", "undo 12")
def undo(
    run: Run,
    number: Annotated[
        int | None, argument("[ID]", "From 'dcmconf history'. [default: the latest that stands]")
    ] = None,
) -> None:
    """Revert a change, unless someone has changed the same values since."""
    run.write(lambda directory: directory.undo(number))


@command(audit, "report", "audit flush")
def flush(run: Run) -> None:
    """Send the audit messages that were kept while the collector was down."""
    from dcmconf.directory.logs import syslog as trail

    sent = trail.flush(run.settings)
    run.report({"sent": sent}, lambda: [f"Sent {count(sent, 'message')}."])
