"""Arguments and options that several commands have."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dcmconf import files
from dcmconf.errors import InvalidInputError


def option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flag.split(), metavar=metavar, help=text, show_default=False)


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


DeviceName = Annotated[str, argument("DEVICE", "The device's name.")]
Title = Annotated[str, argument("AET", "The AE's title.")]
NewTitle = Annotated[str | None, option("--aet", "TITLE", "The AE title.")]
Template = Annotated[
    str | None,
    option("--aet-template", "TEMPLATE", "Take the next free title of a template such as 'CT_{n:02}'."),
]
UseReserved = Annotated[bool, option("--use-reserved", None, "Take a title that is reserved and not in use.")]
KeepTitles = Annotated[bool, option("--keep-titles", None, "Keep the titles reserved.")]
Force = Annotated[bool, option("--force", None, "Remove it although something depends on it.")]
ForceName = Annotated[bool, option("--force", None, "Take a name that a dcm4chee archive cannot read.")]
Installed = Annotated[
    bool | None, option("--installed/--not-installed", None, "Whether it is on the network now.")
]
Description = Annotated[str | None, option("--description", "TEXT", "Free text.")]
Serial = Annotated[str | None, option("--serial", "TEXT", "The device's serial number.")]
Port = Annotated[str | None, option("--port", "PORT", "The port that it listens on; none if it only calls.")]
Profiles = Annotated[
    list[str] | None,
    option(
        "--profile",
        "NAME",
        "Ready capabilities: ct, mr, us, dx, mg, pet, workstation, archive, worklist or printer. Repeatable.",
    ),
]
Peers = Annotated[list[str] | None, option("--peer", "AET", "An AE that it prefers to call. Repeatable.")]
Clusters = Annotated[list[str] | None, option("--cluster", "NAME", "An application cluster. Repeatable.")]
VendorData = Annotated[
    list[Path] | None, option("--vendor-data", "FILE", "A file to store as vendor data. Repeatable.")
]
Unset = Annotated[
    list[str] | None, option("--unset", "FIELD", "Clear a field, named as in --json. Repeatable.")
]
Use = Annotated[bool, option("--use", None, "Record it in the settings, even in place of another directory.")]
MaxAge = Annotated[
    str | None,
    option("--max-age", "AGE", "Refuse a cached answer older than this, such as 12h or 7d; 0 refuses all."),
]

ByType = Annotated[str | None, option("--type", "TYPE", "Only this device type. Text filters take * and ?.")]
ByCluster = Annotated[str | None, option("--cluster", "NAME", "Only this application cluster.")]
ByDepartment = Annotated[str | None, option("--department", "NAME", "Only this department.")]
ByHost = Annotated[str | None, option("--host", "HOST", "Only this host.")]
ByTitle = Annotated[str | None, option("--aet --title", "PATTERN", "Only these titles, such as 'CT*'.")]
BySopClass = Annotated[
    str | None, option("--sop-class", "SOP", "Only with this SOP class, by keyword or UID.")
]
ByField = Annotated[
    str | None,
    option(
        "--field", "NAME=PATTERN", "Only with this in a field, your own or any other: 'Room=B*', mac=00:*."
    ),
]
ByRole = Annotated[str | None, option("--role", "SCU|SCP", "Only in this role.")]


def vendor_data(paths: list[Path] | None) -> list[bytes]:
    return [files.read_bytes(path, 8 * files.MEGABYTE) for path in paths or ()]


def cleared(fields: dict[str, Any], unset: list[str] | None, *, required: bool = True) -> dict[str, Any]:
    merged = {**dict.fromkeys(name.replace("-", "_") for name in unset or ()), **fields}
    if required and not merged:
        raise InvalidInputError("Say what to change; --help lists the options.")
    return merged


def require_one_title(
    title: str | None, template: str | None, flags: str = "--aet or --aet-template"
) -> None:
    if (title is None) == (template is None):
        raise typer.BadParameter(f"give either {flags}.")


def forcing(force: bool) -> dict[str, Any]:
    """Left out unless given, so that a call which release 0.1 began is known when it is repeated."""
    return {"force": True} if force else {}
