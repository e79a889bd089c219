"""dcmconf ae ..."""

from typing import Annotated, Any

from dcmconf.cli import options as o
from dcmconf.cli import output, views
from dcmconf.cli.choosing import Where, chosen, filters
from dcmconf.cli.fields import flags_of
from dcmconf.cli.framework import MODEL_GROUPS, Run, application, command, group, stated
from dcmconf.cli.options import argument, option
from dcmconf.errors import InvalidInputError
from dcmconf.model.objects import NetworkAE
from dcmconf.model.selection import Selection

app = application()
ae = group(app, "ae", MODEL_GROUPS["ae"])

Connections = Annotated[
    list[str] | None,
    option("--connection", "NAME", "A connection that it uses; a new AE uses all. Repeatable."),
]


@command(ae, "write", "ae add 'CT Room 2' --aet CT_02_PRINT --no-acceptor --peer PRINTER")
@flags_of(NetworkAE)
def add(
    run: Run,
    device: o.DeviceName,
    title: o.NewTitle = None,
    template: o.Template = None,
    use_reserved: o.UseReserved = False,
    connections: Connections = None,
    profiles: o.Profiles = None,
    like: Annotated[
        str | None,
        option(
            "--like",
            "AET",
            "Take other settings from this AE of the device; an archive's main AE by default.",
        ),
    ] = None,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Add an AE to a device, and reserve its title."""
    from dcmconf.model.profiles import profile

    o.require_either(title, template, "--aet or --aet-template")
    fields |= stated(
        connections=connections,
        capabilities=profile(*profiles) if profiles else None,
    )
    run.write(
        lambda directory: directory.add_ae(
            device,
            title,
            template=template,
            use_reserved=use_reserved,
            like=like,
            **o.forcing(force),
            **fields,
        )
    )


@command(ae, "report", "ae list --sop-class CTImageStorage --role SCP", name="list")
@filters
def list_(run: Run, *, selection: Selection) -> None:
    """List the AEs, and where each can be called."""
    with run.directory() as directory:
        found = directory.aes(**chosen(directory, selection))
    rows = (
        (each.title, each.device, each.endpoints, each.installed, each.preferred_called) for each in found
    )
    run.report(found, lambda: output.table("title,device,endpoints,installed,peers", rows, "No AEs."))


@command(ae, "report", "ae show CT_01")
def show(run: Run, title: o.Title) -> None:
    """Show an AE with its capabilities."""
    from dcmconf.model.answers import ae_in_full

    with run.directory() as directory:
        device = directory.device_of(title)
    run.report(
        ae_in_full(device, device.ae(title)),
        lambda: [f"Device {device.name}", *views.ae_lines(device, device.ae(title), in_full=True)],
    )


@command(
    ae,
    "write",
    "ae set CT_01 --add-peer PACS --remove-peer OLD_PACS",
    "ae set --where site=North --replace-peer OLD_PACS=PACS",
    name="set",
)
@flags_of(NetworkAE)
def set_(
    run: Run,
    title: Annotated[str | None, argument("[AET]", "The AE's title.")] = None,
    where: Where = None,
    add_peers: Annotated[
        list[str] | None, option("--add-peer", "AET", "Add to the AEs that it prefers to call.")
    ] = None,
    remove_peers: Annotated[list[str] | None, option("--remove-peer", "AET", "Take out of them.")] = None,
    replace_peers: Annotated[
        list[str] | None,
        option("--replace-peer", "OLD=NEW", "Call NEW in the place of OLD, for the same services."),
    ] = None,
    connections: Connections = None,
    add_connections: Annotated[
        list[str] | None, option("--add-connection", "NAME", "Add to the connections that it uses.")
    ] = None,
    remove_connections: Annotated[
        list[str] | None, option("--remove-connection", "NAME", "Take out of them.")
    ] = None,
    profiles: o.Profiles = None,
    vendor_data: o.VendorData = None,
    unset: o.Unset = None,
    force: Annotated[bool, option("--force", None, "Drop an alias although a setting names it.")] = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Change an AE, or with --where many as one plan.

    A repeatable option replaces the whole list, unless it says add or remove.
    """
    o.require_either(title, where, "an AE's title or --where")
    added, removed = (
        stated(preferred_called=add_peers, connections=add_connections),
        stated(preferred_called=remove_peers, connections=remove_connections),
    )
    fields |= stated(
        connections=connections,
        profiles=profiles,
        vendor_data=o.vendor_data(vendor_data),
    )
    fields = o.cleared(fields, unset, required=not (added or removed or replace_peers))
    fields = {"add": added, "remove": removed, **o.forcing(force), **fields}
    if replace_peers:
        fields["replace_peers"] = dict(map(_replacement, replace_peers))
    if title is None:
        run.write(lambda directory: directory.set_aes(chosen(directory, where), **fields))
    else:
        run.write(lambda directory: directory.set_ae(title, **fields))


def _replacement(text: str) -> tuple[str, str]:
    old, *new = text.split("=")
    if len(new) != 1 or not (old and new[0]):
        raise InvalidInputError(f"{text!r} is not of the form OLD=NEW.")
    return old, new[0]


@command(ae, "write", "ae rename CT_01 CT_ER")
def rename(
    run: Run,
    old: o.Title,
    new: Annotated[str, argument("NEW", "The new title.")],
    use_reserved: o.UseReserved = False,
    force: o.ForceName = False,
) -> None:
    """Give an AE another title. Its reservation, and whatever names it, follow."""
    run.write(lambda directory: directory.rename_ae(old, new, use_reserved=use_reserved, **o.forcing(force)))


@command(ae, "write", "ae remove CT_02_PRINT")
def remove(run: Run, title: o.Title, keep_titles: o.KeepTitles = False, force: o.Force = False) -> None:
    """Remove an AE and release its title."""
    run.write(lambda directory: directory.remove_ae(title, keep_titles=keep_titles, force=force))
