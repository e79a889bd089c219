"""dcmconf startup, register and cache."""

import contextlib
import re
import shlex
import threading
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import options as o
from dcmconf.cli import output, views
from dcmconf.cli.framework import Run, application, command, group, until_stopped
from dcmconf.cli.options import argument, option
from dcmconf.model.values import count, duration, parse_duration

if TYPE_CHECKING:
    from dcmconf.model.answers import Endpoint, StartupConfig

app = application()
cache = group(app, "cache", "Show or purge the answers kept for an outage.")


class Style(StrEnum):
    text = "text"
    json = "json"
    env = "env"
    pem = "pem"


def _endpoint(prefix: str, endpoints: "list[Endpoint]") -> dict[str, object]:
    values = (endpoints[0].host, endpoints[0].port, int(endpoints[0].tls)) if endpoints else ("", "", "")
    return dict(zip((f"{prefix}_HOST", f"{prefix}_PORT", f"{prefix}_TLS"), values, strict=True))


def _environment(config: "StartupConfig", title: str | None) -> bytes:
    from dcmconf.model import answers

    device, ae = config.device, config.device.main_ae(title)
    values = {
        "DICOM_DEVICE": device.name,
        "DICOM_AET": ae.title,
        **_endpoint("DICOM", answers.resolve(device, ae).endpoints),
    }
    values["DICOM_HOST"] = values["DICOM_HOST"] or next((each.host for each in device.connections_of(ae)), "")
    values.update(DICOM_SOURCE=config.source, DICOM_PEER_COUNT=len(config.peers))
    values["DICOM_TIME_SERVERS"] = " ".join(config.time_servers)
    for number, peer in enumerate(config.peers, 1):
        values.update(
            {f"DICOM_PEER_{number}_AET": peer.title, **_endpoint(f"DICOM_PEER_{number}", peer.endpoints)}
        )
        if re.fullmatch(r"[A-Za-z]\w*", peer.title, re.ASCII):
            values.update(_endpoint(f"DICOM_PEER_{peer.title}", peer.endpoints))
    return "".join(f"{name}={shlex.quote(str(value))}\n" for name, value in values.items()).encode()


@command(app, "report", "startup --serial SN-1234", "startup 'CT Room 2' --format env")
def startup(
    run: Run,
    name: Annotated[str | None, argument("[DEVICE]", "The device's name.")] = None,
    serial: o.Serial = None,
    title: Annotated[str | None, option("--aet", "AET", "The title of one of its AEs.")] = None,
    this_machine: Annotated[
        bool, option("--this-machine", None, "Find the device by this machine's MAC addresses or host name.")
    ] = False,
    style: Annotated[
        Style, option("--format", "FORMAT", "text, json, env (for a shell to eval) or pem (the trust list).")
    ] = Style.text,
    watch: Annotated[
        bool, option("--watch", None, "Keep running, and print again when the device or a peer changes.")
    ] = False,
    interval: Annotated[str, option("--interval", "AGE", "How often --watch asks. [default: 10s]")] = "10s",
    max_age: o.MaxAge = None,
) -> None:
    """Print a device's configuration and where its peers are.

    When no directory can be reached, the last good answer is given, and a warning says so.
    """
    from dcmconf.modality import client

    if [name, serial, title, this_machine or None].count(None) != 3:
        raise typer.BadParameter("give one of a device's name, --serial, --aet and --this-machine.")
    pause = max(0.1, parse_duration(interval))

    def show(config: "StartupConfig") -> None:
        if run.json or style is Style.json:
            output.as_json(config, None if watch else 2)
        elif style is Style.text:
            output.say(
                *views.device_lines(config.device),
                *["Peers"] * bool(config.peers),
                *output.aligned(map(views.peer_row, config.peers), "  "),
                *([f"Time servers: {', '.join(config.time_servers)}"] if config.time_servers else []),
            )
        else:
            output.raw(_environment(config, title) if style is Style.env else config.trust_pem.encode())
        if watch and not (run.json or style is Style.json):
            output.say("")

    with contextlib.closing(client.Client(run.signed_in, max_age)) as asking:
        show(config := asking.startup(name, serial, title, this_machine))
        if watch:
            with until_stopped():
                client.watch(
                    lambda: asking.startup(name, serial, title, this_machine),
                    config,
                    show,
                    pause,
                    threading.Event(),
                )


@command(app, "write", "register template.yaml image.dcm --host ct2.example.org")
def register(
    run: Run,
    template: Annotated[
        Path, argument("TEMPLATE", "One device in YAML; see 'dcmconf example modality-template'.")
    ],
    dicom_file: Annotated[Path, argument("DICOM_FILE", "A file that this device made.")],
    host: Annotated[
        str | None, option("--host", "HOST", "Its DNS name or address, in place of the template's.")
    ] = None,
    serial: o.Serial = None,
) -> None:
    """Add a device from a template and one of its DICOM files. Doing so again changes nothing."""
    run.write(lambda directory: directory.register(template, dicom_file, host=host, serial=serial))


@command(cache, "report", "cache show")
def show(run: Run) -> None:
    """List the cached answers, with their age."""
    from dcmconf.modality.cache import items

    stored = items(run.settings)
    found = [
        {
            "directory": each.directory,
            "identity": each.identity,
            "kind": each.kind,
            "query": each.query,
            "age": each.age,
        }
        for each in stored
    ]
    rows = (
        (
            each.kind,
            each.query,
            "unknown" if each.age is None else duration(each.age),
            each.directory,
            each.identity,
        )
        for each in stored
    )
    run.report(found, lambda: output.table("kind,query,age,directory,identity", rows, "The cache is empty."))


@command(cache, "report", "cache purge")
def purge(run: Run) -> None:
    """Forget all cached answers."""
    from dcmconf.modality import cache as stored

    removed = stored.purge(run.settings)
    run.report({"removed": removed}, lambda: [f"Removed {count(removed, 'cached answer')}."])
