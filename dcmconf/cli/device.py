"""dcmconf device ..."""

from typing import Annotated, Any

from dcmconf.cli import options as o
from dcmconf.cli import output, views
from dcmconf.cli.choosing import Where, chosen, filters
from dcmconf.cli.fields import flags_of
from dcmconf.cli.framework import MODEL_GROUPS, Run, application, command, group, stated
from dcmconf.cli.options import argument, option
from dcmconf.model.objects import Connection, Device, NetworkAE, outline
from dcmconf.model.selection import Selection

app = application()
device = group(app, "device", MODEL_GROUPS["device"])

NewName = Annotated[str, argument("NAME", "The new name.")]
_OF_THE_HOST = ("mac", "fixed_address")


@command(
    device,
    "write",
    "device add 'CT Room 2' --host ct2.example.org --port 104 --aet-template 'CT_{n:02}' --profile "
    "ct --peer PACS",
)
@flags_of(
    Device, also={Connection: _OF_THE_HOST, NetworkAE: ("services", "demands_identity", "sends_identity")}
)
def add(
    run: Run,
    name: NewName,
    host: Annotated[str, option("--host", "HOST", "Its DNS name or address.")],
    port: o.Port = None,
    tls: Annotated[bool, option("--tls", None, "The port takes TLS only.")] = False,
    title: o.NewTitle = None,
    template: o.Template = None,
    use_reserved: o.UseReserved = False,
    profiles: o.Profiles = None,
    peers: o.Peers = None,
    clusters: o.Clusters = None,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Add a device with one connection and one AE, and reserve its title."""
    o.require_either(title, template, "--aet or --aet-template")
    run.write(
        lambda directory: directory.provision(
            name,
            host=host,
            port=port,
            tls=tls,
            title=title,
            template=template,
            use_reserved=use_reserved,
            profiles=profiles or (),
            peers=peers or (),
            clusters=clusters or (),
            **o.forcing(force),
            **fields,
        )
    )


@command(device, "report", "device list --type CT --department Radiology", name="list")
@filters
def list_(run: Run, *, selection: Selection) -> None:
    """List the devices."""
    with run.directory() as directory:
        found = directory.devices(capabilities=False, **chosen(directory, selection))
    rows = (
        (
            each.name,
            each.institutions,
            each.types,
            [ae.title for ae in each.aes],
            [c.address for c in each.connections],
            each.installed,
        )
        for each in found
    )
    run.report(
        list(map(outline, found)) if run.json else None,
        lambda: output.table("name,site,type,AE titles,addresses,installed", rows, "No devices."),
    )


@command(device, "report", "device show 'CT Room 2'")
def show(run: Run, name: o.DeviceName) -> None:
    """Show a device with its connections, AEs and capabilities."""
    with run.directory() as directory:
        found = directory.device(name)
    run.report(found, lambda: views.device_lines(found))


@command(
    device,
    "write",
    "device set 'CT Room 2' --description 'Second floor' --not-installed",
    "device set --where site=North --where type=US --department Cardiology",
    name="set",
)
@flags_of(Device, also={Connection: _OF_THE_HOST})
def set_(
    run: Run,
    name: Annotated[str | None, argument("[DEVICE]", "The device's name.")] = None,
    where: Where = None,
    host: Annotated[str | None, option("--host", "HOST", "A new host for all its connections.")] = None,
    port: Annotated[str | None, option("--port", "PORT", "A new port for its only connection.")] = None,
    vendor_data: o.VendorData = None,
    unset: o.Unset = None,
    *,
    fields: dict[str, Any],
) -> None:
    """Change a device, or with --where many as one plan."""
    o.require_either(name, where, "a device's name or --where")
    fields |= stated(host=host, port=port, vendor_data=o.vendor_data(vendor_data))
    fields = o.cleared(fields, unset)
    if name is None:
        run.write(lambda directory: directory.set_devices(chosen(directory, where), **fields))
    else:
        run.write(lambda directory: directory.set_device(name, **fields))


@command(device, "write", "device replace 'CT Room 2' --serial SN-5678 --model 'Aquilion One' --profile ct")
@flags_of(Device, also={Connection: _OF_THE_HOST})
def replace(
    run: Run,
    name: o.DeviceName,
    new: Annotated[str | None, argument("[NEW]", "A new name. [default: it keeps its name]")] = None,
    profiles: o.Profiles = None,
    unset: o.Unset = None,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Put a new machine in a device's place. Its titles, addresses and routes stay."""
    fields = o.cleared(fields, unset, required=False)
    run.write(
        lambda directory: directory.swap_device(
            name, new_name=new, profiles=profiles or (), force=force, **fields
        )
    )


@command(device, "write", "device rename 'CT Room 2' 'CT Emergency'")
def rename(run: Run, old: o.DeviceName, new: NewName, force: o.ForceName = False) -> None:
    """Rename a device. References to it follow."""
    run.write(lambda directory: directory.rename_device(old, new, **o.forcing(force)))


@command(device, "write", "device clone 'CT Room 2' 'CT Room 3' --host ct3.example.org --aet CT_03")
@flags_of(Device, "serial_number", "station_name", "description", "fields")
def clone(
    run: Run,
    source: o.DeviceName,
    name: NewName,
    hosts: Annotated[
        list[str],
        option("--host", "HOST", "The new host; or one for each that the device has, in the order shown."),
    ],
    port: Annotated[str | None, option("--port", "PORT", "A new port, if the device has just one.")] = None,
    titles: Annotated[
        list[str] | None, option("--aet", "TITLE", "A new title for each AE, in the order shown.")
    ] = None,
    template: o.Template = None,
    use_reserved: o.UseReserved = False,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Copy a device, without its serial number, station name, own fields, MAC addresses and certificates."""
    run.write(
        lambda directory: directory.clone_device(
            source,
            name,
            hosts=hosts,
            titles=titles or (),
            template=template,
            use_reserved=use_reserved,
            **o.forcing(force),
            **stated(port=port),
            **fields,
        )
    )


@command(device, "write", "device remove 'CT Room 2' --keep-titles")
def remove(run: Run, name: o.DeviceName, keep_titles: o.KeepTitles = False, force: o.Force = False) -> None:
    """Remove a device and release its titles."""
    run.write(lambda directory: directory.remove_device(name, keep_titles=keep_titles, force=force))
