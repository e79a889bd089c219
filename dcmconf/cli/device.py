"""dcmconf device ..."""

from typing import Annotated

from dcmconf.cli import options as o
from dcmconf.cli import output, views
from dcmconf.cli.framework import Run, application, command, group, stated
from dcmconf.cli.options import argument, option

app = application()
device = group(app, "device", "Add, list, change and remove devices.")

NewName = Annotated[str, argument("NAME", "The new name.")]
Types = Annotated[
    list[str] | None, option("--type", "TYPE", "CT, MR, US, PT, ARCHIVE, WSD and so on. Repeatable.")
]
Manufacturer = Annotated[str | None, option("--manufacturer", "TEXT", "Who made it.")]
ModelName = Annotated[str | None, option("--model", "TEXT", "Its model name.")]
Station = Annotated[str | None, option("--station-name", "TEXT", "Its station name.")]
Departments = Annotated[list[str] | None, option("--department", "NAME", "Its department. Repeatable.")]
Institutions = Annotated[list[str] | None, option("--institution", "NAME", "Its institution. Repeatable.")]
Versions = Annotated[
    list[str] | None, option("--software-version", "TEXT", "A software version. Repeatable.")
]


@command(
    device,
    "write",
    "device add 'CT Room 2' --host ct2.example.org --port 104 --aet-template 'CT_{n:02}' --profile "
    "ct --peer PACS",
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
    types: Types = None,
    profiles: o.Profiles = None,
    peers: o.Peers = None,
    clusters: o.Clusters = None,
    serial: o.Serial = None,
    description: o.Description = None,
    manufacturer: Manufacturer = None,
    model: ModelName = None,
    station: Station = None,
    departments: Departments = None,
    institutions: Institutions = None,
    versions: Versions = None,
    installed: o.Installed = None,
    force: o.ForceName = False,
) -> None:
    """Add a device with one connection and one AE, and reserve its title."""
    o.require_one_title(title, template)
    fields = stated(
        types=types,
        serial_number=serial,
        description=description,
        manufacturer=manufacturer,
        model=model,
        station_name=station,
        departments=departments,
        institutions=institutions,
        software_versions=versions,
        installed=installed,
    )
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
def list_(
    run: Run,
    kind: o.ByType = None,
    cluster: o.ByCluster = None,
    department: o.ByDepartment = None,
    host: o.ByHost = None,
    title: o.ByTitle = None,
    sop_class: o.BySopClass = None,
    role: o.ByRole = None,
) -> None:
    """List the devices."""
    from dcmconf.model.objects import outline

    with run.directory() as directory:
        found = directory.devices(
            capabilities=False,
            type=kind,
            cluster=cluster,
            department=department,
            host=host,
            title=title,
            sop_class=sop_class,
            role=role,
        )
    rows = (
        (
            each.name,
            each.types,
            [ae.title for ae in each.aes],
            [c.address for c in each.connections],
            each.installed,
        )
        for each in found
    )
    run.report(
        list(map(outline, found)) if run.json else None,
        lambda: output.table("name,type,AE titles,addresses,installed", rows, "No devices."),
    )


@command(device, "report", "device show 'CT Room 2'")
def show(run: Run, name: o.DeviceName) -> None:
    """Show a device with its connections, AEs and capabilities."""
    with run.directory() as directory:
        found = directory.device(name)
    run.report(found, lambda: views.device_lines(found))


@command(device, "write", "device set 'CT Room 2' --description 'Second floor' --not-installed", name="set")
def set_(
    run: Run,
    name: o.DeviceName,
    host: Annotated[str | None, option("--host", "HOST", "A new host for all its connections.")] = None,
    port: Annotated[str | None, option("--port", "PORT", "A new port for its only connection.")] = None,
    types: Types = None,
    serial: o.Serial = None,
    description: o.Description = None,
    manufacturer: Manufacturer = None,
    model: ModelName = None,
    station: Station = None,
    departments: Departments = None,
    institutions: Institutions = None,
    versions: Versions = None,
    addresses: Annotated[
        list[str] | None, option("--institution-address", "TEXT", "Its institution's address. Repeatable.")
    ] = None,
    department_types: Annotated[
        list[str] | None, option("--department-type", "CODE", "A code of CID 7030. Repeatable.")
    ] = None,
    issuer: Annotated[
        str | None, option("--issuer-of-patient-id", "TEXT", "Its default issuer of patient IDs.")
    ] = None,
    related: Annotated[
        list[str] | None, option("--related-device", "DN", "Its entry elsewhere. Repeatable.")
    ] = None,
    vendor_data: o.VendorData = None,
    installed: o.Installed = None,
    unset: o.Unset = None,
) -> None:
    """Change a device."""
    fields = stated(
        host=host,
        port=port,
        types=types,
        serial_number=serial,
        description=description,
        manufacturer=manufacturer,
        model=model,
        station_name=station,
        departments=departments,
        institutions=institutions,
        software_versions=versions,
        institution_addresses=addresses,
        department_types=department_types,
        issuer_of_patient_id=issuer,
        related_devices=related,
        vendor_data=o.vendor_data(vendor_data),
        installed=installed,
    )
    fields = o.cleared(fields, unset)
    run.write(lambda directory: directory.set_device(name, **fields))


@command(device, "write", "device rename 'CT Room 2' 'CT Emergency'")
def rename(run: Run, old: o.DeviceName, new: NewName, force: o.ForceName = False) -> None:
    """Rename a device. References to it follow."""
    run.write(lambda directory: directory.rename_device(old, new, **o.forcing(force)))


@command(device, "write", "device clone 'CT Room 2' 'CT Room 3' --host ct3.example.org --aet CT_03")
def clone(
    run: Run,
    source: o.DeviceName,
    name: NewName,
    hosts: Annotated[
        list[str],
        option("--host", "HOST", "The new host; or one for each that the device has, in the order shown."),
    ],
    titles: Annotated[
        list[str] | None, option("--aet", "TITLE", "A new title for each AE, in the order shown.")
    ] = None,
    template: o.Template = None,
    use_reserved: o.UseReserved = False,
    serial: o.Serial = None,
    station: Station = None,
    description: o.Description = None,
    force: o.ForceName = False,
) -> None:
    """Copy a device, without its serial number, station name and own certificates."""
    fields = stated(serial_number=serial, station_name=station, description=description)
    run.write(
        lambda directory: directory.clone_device(
            source,
            name,
            hosts=hosts,
            titles=titles or (),
            template=template,
            use_reserved=use_reserved,
            **o.forcing(force),
            **fields,
        )
    )


@command(device, "write", "device remove 'CT Room 2' --keep-titles")
def remove(run: Run, name: o.DeviceName, keep_titles: o.KeepTitles = False, force: o.Force = False) -> None:
    """Remove a device and release its titles."""
    run.write(lambda directory: directory.remove_device(name, keep_titles=keep_titles, force=force))
