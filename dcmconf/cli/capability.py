"""dcmconf capability ..."""

from typing import Annotated

import typer

from dcmconf.cli import options as o
from dcmconf.cli import output, views
from dcmconf.cli.framework import Run, application, command, group, stated
from dcmconf.cli.options import argument, option

app = application()
capability = group(app, "capability", "Add, list and remove the SOP classes that an AE supports.")


@command(
    capability,
    "write",
    "capability add PACS RTDoseStorage --role SCP --transfer-syntax ExplicitVRLittleEndian",
    "capability add CT_01 --profile ct",
)
def add(
    run: Run,
    title: o.Title,
    sop_classes: Annotated[list[str] | None, argument("[SOP_CLASS]...", "Keywords or UIDs.")] = None,
    roles: Annotated[
        list[str] | None,
        option("--role", "SCU|SCP", "SCU if the AE asks for the service, SCP if it provides it. Repeatable."),
    ] = None,
    syntaxes: Annotated[
        list[str] | None,
        option(
            "--transfer-syntax",
            "SYNTAX",
            "A keyword or UID. Repeatable. [default: explicit and implicit little endian]",
        ),
    ] = None,
    profiles: o.Profiles = None,
) -> None:
    """Add capabilities to an AE."""
    from dcmconf.model.objects import TransferCapability
    from dcmconf.model.profiles import profile

    if not (roles if sop_classes else profiles):
        raise typer.BadParameter("give SOP classes with a --role, or a --profile.")
    named = [
        TransferCapability(sop_class=each, role=role, **stated(transfer_syntaxes=syntaxes))
        for each in sop_classes or ()
        for role in roles or ()
    ]
    run.write(
        lambda directory: directory.add_capabilities(
            title, [*(profile(*profiles) if profiles else ()), *named]
        )
    )


@command(capability, "report", "capability list PACS --role SCP", name="list")
def list_(run: Run, title: o.Title, sop_class: o.BySopClass = None, role: o.ByRole = None) -> None:
    """List an AE's capabilities."""
    from dcmconf.model import uids, values

    uid, role = sop_class and uids.parse_sop_class(sop_class), role and values.parse_role(role)
    with run.directory() as directory:
        found = [
            each
            for each in directory.device_of(title).ae(title).capabilities
            if uid in (None, each.sop_class) and role in (None, each.role)
        ]
    named = [{**each.model_dump(), "sop_class_name": uids.name(each.sop_class)} for each in found]
    run.report(
        named,
        lambda: output.table(
            "SOP class,role,transfer syntaxes", views.capability_rows(found), "No capabilities."
        ),
    )


@command(capability, "write", "capability remove PACS RTDoseStorage")
def remove(
    run: Run,
    title: o.Title,
    sop_classes: Annotated[list[str], argument("SOP_CLASS...", "Keywords or UIDs.")],
    role: o.ByRole = None,
) -> None:
    """Remove capabilities from an AE."""
    run.write(lambda directory: directory.remove_capabilities(title, sop_classes, role=role))
