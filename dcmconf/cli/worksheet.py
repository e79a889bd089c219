"""dcmconf worksheet"""

from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import output
from dcmconf.cli.choosing import Where, chosen
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import NotFoundError
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.model.worksheets import Destination, Worksheet

app = application()


def _changes(sheet: "Worksheet") -> list[str]:
    return [
        output.cell(f"  {each.field}: {each.old or '(none)'} -> {each.new or '(none)'}")
        for each in sheet.changes
    ]


def _destination(one: "Destination") -> list[tuple[object, ...]]:
    if not one.endpoints:
        return [(one.service or "any", one.title, f"({one.problem})", None, None)]
    return [
        (
            one.service or "any",
            one.title,
            " ".join(filter(None, [each.host, one.fixed_addresses.get(each.host)])),
            each.port,
            each.tls,
        )
        for each in one.endpoints
    ]


def _lines(sheet: "Worksheet") -> list[str]:
    where = ", ".join([*sheet.sites, *sheet.departments])
    lines = [output.cell(f"Worksheet for {sheet.device}" + (f" ({where})" if where else ""))]
    for ae in sheet.aes:
        own: list[tuple[str, object]] = [("AE title:", ae.title)]
        own += [("Address:", f"{each}, MAC {each.mac}" if each.mac else str(each)) for each in ae.addresses]
        if ae.accepts:
            own.append(("Accepts calls from:", ae.accepts))
        lines += ["", *output.aligned(own)]
        if rows := [row for each in ae.destinations for row in _destination(each)]:
            lines += [
                "Destinations:",
                *output.aligned([("SERVICE", "TITLE", "HOST", "PORT", "TLS"), *rows], "  "),
            ]
    if sheet.tell:
        told = (
            (
                each.device,
                each.title,
                f"calls {each.about}" if each.relation == "calls" else f"is called by {each.about}",
            )
            for each in sheet.tell
        )
        lines += ["", "These must be told about this device:", *output.aligned(told, "  ")]
    lines.append("")
    if sheet.confirmed_by:
        lines.append(f"Entered by {sheet.confirmed_by} at {sheet.confirmed_at}.")
    if sheet.changes:
        lines += ["To be entered:", *_changes(sheet)]
    if sheet.state != "current":
        lines.append(f"Once it is entered, run this again with --confirm --code {sheet.code}")
    return lines


def _outdated(run: Run, sheets: "list[Worksheet]") -> None:
    due = [each for each in sheets if each.state == "outdated"]
    if unconfirmed := sum(each.state == "unconfirmed" for each in sheets):
        output.warn(
            f"Not listed: {count(unconfirmed, 'device')} never confirmed. "
            "'dcmconf worksheet --confirm --all' sets the baseline."
        )
    if not (due or run.json):
        output.warn("No confirmed worksheet has changed.")
    run.report(
        [
            each.model_dump(mode="json", include={"device", "changes", "sites", "departments", "code"})
            for each in due
        ],
        lambda: [line for each in due for line in (output.cell(each.device), *_changes(each))],
    )


@command(
    app,
    "write",
    "worksheet 'CT Room 2'",
    "worksheet 'CT Room 2' --confirm --by 'Field service'",
    "worksheet --confirm --all",
    "worksheet --outdated --where site=North",
)
def worksheet(
    run: Run,
    device: Annotated[str | None, argument("[DEVICE]", "The device's name.")] = None,
    outdated: Annotated[
        bool,
        option("--outdated", None, "List the devices whose worksheet has changed since it was confirmed."),
    ] = False,
    confirm: Annotated[
        bool, option("--confirm", None, "Record that its values have been entered at the device.")
    ] = False,
    everything: Annotated[bool, option("--all", None, "All devices.")] = False,
    where: Where = None,
    by: Annotated[str | None, option("--by", "NAME", "Who entered them. [default: this account]")] = None,
    code: Annotated[
        str | None,
        option("--code", "CODE", "That of the sheet that was followed; refused if it is outdated."),
    ] = None,
) -> None:
    """Show what must be typed into a device, and track what has been."""
    many = everything or bool(where)
    if (device is not None and many) or not (device is not None or many or outdated):
        raise typer.BadParameter("name a device, or say --outdated, --all or --where.")
    if (confirm and outdated) or ((by or code is not None or run.dry) and not confirm):
        raise typer.BadParameter("--by, --code and --dry-run go with --confirm, and --outdated does not.")
    if code is not None and many:
        raise typer.BadParameter("a code is that of one device's worksheet.")
    if confirm and device is not None:
        return run.write(lambda directory: directory.confirm_worksheet(device, code=code, by=by))
    if confirm:
        return run.write(
            lambda directory: directory.confirm_worksheets(chosen(directory, where) or None, by=by)
        )
    with run.directory() as directory:
        if device is None:
            sheets = directory.worksheets(**chosen(directory, where))
        else:
            sheets = [directory.worksheet(device)]
    if where and not sheets:
        raise NotFoundError("No device fits that choice.")
    if outdated:
        return _outdated(run, sheets)
    return run.report(
        sheets if many else sheets[0], lambda: [line for each in sheets for line in ("", *_lines(each))][1:]
    )
