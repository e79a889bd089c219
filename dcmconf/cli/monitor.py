"""dcmconf monitor and status."""

from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.choosing import Where
from dcmconf.cli.framework import CALLING, Run, application, command, until_stopped
from dcmconf.cli.options import argument, option
from dcmconf.errors import DcmconfError, NotFoundError, UnreachableError
from dcmconf.model.values import count, squeeze

if TYPE_CHECKING:
    from dcmconf.monitor.status import AEStatus

app = application()


def _lines(found: "list[AEStatus]") -> list[str]:
    rows = (
        (
            each.title,
            each.device,
            each.state.upper() if each.ok is False else each.state,
            each.since and f"{each.since.astimezone():%Y-%m-%d %H:%M:%S}",
            len(each.callers),
            each.message,
        )
        for each in found
    )
    return output.table("title,device,state,since,callers,detail", rows, "No AE is being monitored.")


def announce(status: "AEStatus") -> None:
    when = f"{status.checked.astimezone():%Y-%m-%d %H:%M:%S}" if status.checked else ""
    output.say(f"{when} {status.title} is {status.state}. {status.message}")


@command(app, "report", "monitor", "monitor --once --interval 1h", more=CALLING)
def monitor(
    run: Run,
    once: Annotated[
        bool, option("--once", None, "Make one round, as from cron, and show what is down.")
    ] = False,
    interval: o.Interval = "5m",
    concurrency: Annotated[int, option("--concurrency", "N", "How many hosts at once. [default: 32]")] = 32,
    calling: o.Calling = None,
    peer_ca: o.PeerCa = None,
    certificate: o.Certificate = None,
    key: o.Key = None,
) -> None:
    """Probe the installed acceptors again and again, and keep the results."""
    from dcmconf.monitor.rounds import Monitor

    watcher = Monitor(
        run.signed_in,
        interval=interval,
        concurrency=concurrency,
        calls={"calling": calling, "peer_ca": peer_ca, "certificate": certificate, "key": key},
    )
    if not once:
        output.warn(f"Probing every {interval}. See the results with 'dcmconf status'.")
        with until_stopped():
            watcher.run((lambda each: output.as_json(each, None)) if run.json else announce)
        return
    found = watcher.round(output.Progress("Probing"))
    down = [each for each in found if not each.ok]
    summary = f"Probed {count(len(found), 'AE')}: {len(found) - len(down):,} up, {len(down):,} down."
    run.report(found, lambda: [*(_lines(down) if down else ()), summary])


def _statuses(run: Run, titles: list[str], where: list[str]) -> "tuple[list[AEStatus], bool]":
    """And whether the directory answers."""
    from dcmconf.model.selection import parse_where
    from dcmconf.monitor import status

    selection = parse_where(where)
    try:
        with run.directory() as directory:
            titles = [directory.device_of(each).ae(each).title for each in titles]
            found, answers = status.ae_status(directory, **selection), True
            is_chosen, selection["status"] = bool(selection), None
            if is_chosen and not found and not directory.aes(**selection):
                raise NotFoundError("No AE fits that choice.")
    except UnreachableError as error:
        if selection:
            raise
        found, answers = status.without_directory(run.settings, error)[1], False
        output.warn(f"These are the AEs that the directory listed last. {error}")
    wanted = set(map(squeeze, titles))
    if missing := sorted(wanted - {squeeze(each.title) for each in found}):
        raise NotFoundError(f"{missing[0]!r} is not monitored: it cannot be called, or is not to be probed.")
    return [each for each in found if not wanted or squeeze(each.title) in wanted], answers


@command(app, "report", "status", "status --where site=North", "status PACS --nagios")
def status(
    run: Run,
    titles: Annotated[list[str] | None, argument("[AET]...", "Only these AEs.")] = None,
    where: Where = None,
    as_plugin: Annotated[
        bool, option("--nagios", None, "Report as a Nagios or Icinga plug-in does, with its exit codes.")
    ] = False,
) -> None:
    """Show what is down, and since when, by the monitor's results."""
    from dcmconf.monitor import nagios

    if not as_plugin:
        found = _statuses(run, titles or [], where or [])[0]
        if found and not any(each.checked for each in found):
            output.warn("Nothing has been checked yet. Run 'dcmconf monitor'.")
        return run.report(found, lambda: _lines(found))
    try:
        found, answers = _statuses(run, titles or [], where or [])
        code, lines = nagios.report(found, directory_answers=answers)
    except DcmconfError as error:
        code, lines = nagios.failure(str(error))
    output.say(*lines)
    raise typer.Exit(code)
