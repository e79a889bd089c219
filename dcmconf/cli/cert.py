"""dcmconf cert ..."""

from pathlib import Path
from typing import Annotated

import typer

from dcmconf import files
from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import argument, option
from dcmconf.errors import InvalidInputError

app = application()
cert = group(app, "cert", "Store the public certificates of devices, and say whom they trust.")


@command(
    cert,
    "write",
    "cert add 'CT Room 2' ct2.pem",
    "cert add 'CT Room 2' site-ca.pem --authorized",
    "cert add 'CT Room 2' --of 'Main Archive'",
)
def add(
    run: Run,
    device: o.DeviceName,
    file: Annotated[Path | None, argument("[FILE]", "Certificates in PEM or DER.")] = None,
    authorized: Annotated[
        bool, option("--authorized", None, "They are of nodes that the device accepts, and not its own.")
    ] = False,
    other: Annotated[
        str | None, option("--of", "DEVICE", "Authorize the certificates that this other device has now.")
    ] = None,
) -> None:
    """Store a certificate and link it to a device. A private key is refused."""
    from dcmconf.directory.edits.certificates import parse

    if other is not None and file is None:
        return run.write(lambda directory: directory.authorize(device, other))
    if file is None or other is not None:
        raise typer.BadParameter("give either a file or --of.")
    data = files.read_bytes(file)
    try:
        parse(data)
    except InvalidInputError as error:
        raise InvalidInputError(f"{file}: {error}") from None
    return run.write(lambda directory: directory.add_certificate(device, data, authorized=authorized))


@command(cert, "report", "cert list 'CT Room 2'", name="list")
def list_(
    run: Run, device: Annotated[str | None, argument("[DEVICE]", "Only this device's.")] = None
) -> None:
    """List the linked certificates."""
    with run.directory() as directory:
        found = directory.certificates(device)
    rows = (
        (
            each.device,
            each.role,
            (each.fingerprint or "")[:16],
            each.expires and each.expires.date(),
            each.subject or f"(missing: {each.dn})",
        )
        for each in found
    )
    run.report(
        found, lambda: output.table("device,role,fingerprint,expires,subject", rows, "No certificates.")
    )


@command(cert, "write", "cert remove 'CT Room 2' 3fa94c01")
def remove(
    run: Run,
    device: o.DeviceName,
    which: Annotated[str, argument("FINGERPRINT", "Its first digits, or the DN of a missing one.")],
) -> None:
    """Unlink a certificate. One stored with this device goes from other devices' lists too."""
    run.write(lambda directory: directory.remove_certificate(device, which))
