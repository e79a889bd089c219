"""dcmconf history, undo, recover and audit."""

import contextlib
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import argument, option
from dcmconf.errors import NotFoundError
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.directory.logs.server_log import LoggedChange, LoggedPlan

_CHANGES_SHOWN = 10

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


def _by_plan(plans: "list[LoggedPlan]", in_full: bool) -> list[str]:
    from dcmconf.directory.planning.plan import in_words

    lines = []
    for plan in plans:
        state = "" if plan.state == "applied" else f" [{plan.state}]"
        lines.append(f"{plan.id}  {plan.time}  {plan.user}  {plan.summary}{state}")
        shown = [each for each in plan.changes if not each.subject.startswith("capability ")] or plan.changes
        for each in shown[:_CHANGES_SHOWN] if in_full else ():
            detail = f": {in_words(each.fields)}" if each.action in ("modify", "rename") else ""
            lines.append(f"    {each.action} {each.subject}{detail}")
        if in_full and (more := len(plan.changes) - len(shown[:_CHANGES_SHOWN])):
            lines.append(f"    and {count(more, 'more entry', 'more entries')}")
    if not lines:
        output.warn("The server has recorded no such change.")
    return lines


@command(app, "report", "history", "history 'CT Room 2'", "history --server --since 7d --user admin")
def history(
    run: Run,
    device: Annotated[
        str | None, argument("[DEVICE]", "The server's record of this device, with old and new values.")
    ] = None,
    server: Annotated[
        bool, option("--server", None, "Everyone's changes, as the server recorded them.")
    ] = False,
    limit: Annotated[int, option("--limit", "N", "At most so many, newest first. [default: 50]")] = 50,
    since: Annotated[
        str | None, option("--since", "WHEN", "The server's record from a date, or an age such as 12h or 7d.")
    ] = None,
    user: Annotated[str | None, option("--user", "ACCOUNT", "The server's record of this account.")] = None,
    plans: Annotated[
        bool, option("--plans", None, "The server's record with one line, or one JSON object, for each plan.")
    ] = False,
) -> None:
    """List the changes made from this machine, or those that the server recorded."""
    limit, server = max(limit, 0), server or plans or since is not None or user is not None
    if plans and device:
        raise typer.BadParameter("--plans lists the plans of all devices.")
    with run.directory() as directory:
        if server and not device and (plans or not run.json):
            logged = directory.server_plans(since=since, user=user, limit=limit)
            return run.report(logged, lambda: _by_plan(logged, not plans))
        if device or server:
            with contextlib.suppress(*[] if server else [NotFoundError]):
                changes = directory.server_history(device, limit=limit, since=since, user=user)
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
        str | None,
        argument(
            "[ID]", "From 'history', or anyone's from 'history --server'. [default: your latest that stands]"
        ),
    ] = None,
) -> None:
    """Revert a change, unless someone has changed the same values since."""
    run.write(lambda directory: directory.undo(number))


@command(app, "report", "recover", "recover --dry-run")
def recover(
    run: Run,
    dry_run: Annotated[bool, option("--dry-run", None, "Only list the writes that are pending.")] = False,
    abandon: Annotated[
        bool, option("--abandon", None, "Give up, half written, a write that cannot be settled.")
    ] = False,
    yes: Annotated[bool, option("--yes -y", None, "Do not ask before giving one up.")] = False,
) -> None:
    """Finish a write that was cut off, from any admin's machine; or else take it back."""
    with run.directory() as directory:
        if dry_run:
            pending = directory.pending()
            return run.report(
                pending, lambda: [f"Pending: {each}." for each in pending] or ["No write is pending."]
            )
        if abandon and not yes:
            run.confirm("Giving up a write that cannot be settled")
        settled = directory.recover(abandon=abandon)
    run.report(settled, lambda: list(map(str, settled)) or ["No write was left unfinished."])
    raise typer.Exit(any(each.outcome == "interrupted" for each in settled))


@command(audit, "report", "audit flush")
def flush(run: Run) -> None:
    """Send the audit messages that were kept while the collector was down."""
    from dcmconf.directory.logs import syslog as trail

    sent = trail.flush(run.settings)
    run.report({"sent": sent}, lambda: [f"Sent {count(sent, 'message')}."])
