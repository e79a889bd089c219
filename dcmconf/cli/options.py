"""Arguments and options that several commands have."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dcmconf import files
from dcmconf.cli.completion import completer
from dcmconf.errors import InvalidInputError


def option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(
        *flag.split(), metavar=metavar, help=text, show_default=False, autocompletion=completer(metavar)
    )


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False, autocompletion=completer(metavar))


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
        "PROFILE",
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

ByTitle = Annotated[str | None, option("--aet --title", "PATTERN", "Only these titles, such as 'CT*'.")]
BySopClass = Annotated[
    str | None, option("--sop-class", "SOP", "Only with this SOP class, by keyword or UID.")
]
ByRole = Annotated[str | None, option("--role", "SCU|SCP", "Only in this role.")]
Calling = Annotated[str | None, option("--calling", "TITLE", "The AE title to call as. [default: DCMCONF]")]
PeerCa = Annotated[
    Path | None,
    option("--peer-ca", "FILE", "The CA of TLS peers. [default: a peer's certificate in the directory]"),
]
Certificate = Annotated[Path | None, option("--tls-cert", "FILE", "A certificate to show to TLS peers.")]
Key = Annotated[Path | None, option("--tls-key", "FILE", "Its key.")]
Interval = Annotated[
    str, option("--interval", "TIME", "Between rounds of probes; a result counts for three. [default: 5m]")
]


def vendor_data(paths: list[Path] | None) -> list[bytes]:
    return [files.read_bytes(path, 8 * files.MEGABYTE) for path in paths or ()]


def cleared(fields: dict[str, Any], unset: list[str] | None, *, required: bool = True) -> dict[str, Any]:
    merged = {**dict.fromkeys(name.replace("-", "_") for name in unset or ()), **fields}
    if required and not merged:
        raise InvalidInputError("Say what to change; --help lists the options.")
    return merged


def require_either(one: object, other: object, what: str) -> None:
    if (one is None) == (other is None):
        raise typer.BadParameter(f"give either {what}.")


def forcing(force: bool) -> dict[str, Any]:
    """Left out unless given, so that a call which release 0.1 began is known when it is repeated."""
    return {"force": True} if force else {}
