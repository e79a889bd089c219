"""dcmconf connection ..."""

from typing import Annotated, Any

from dcmconf.cli import options as o
from dcmconf.cli.fields import flags_of
from dcmconf.cli.framework import MODEL_GROUPS, Run, application, command, group, stated
from dcmconf.cli.options import argument, option
from dcmconf.model.ciphers import DEFAULT_SUITES
from dcmconf.model.objects import Connection

app = application()
connection = group(app, "connection", MODEL_GROUPS["connection"])

Name = Annotated[str, argument("NAME", "The connection's name, as 'device show' gives it.")]
Tls = Annotated[
    bool | None, option("--tls/--no-tls", None, "Whether it takes TLS only, with the usual cipher suites.")
]
Suites = Annotated[
    list[str] | None,
    option("--cipher-suite", "SUITE", "A TLS cipher suite, in place of the usual ones. Repeatable."),
]


def _suites(tls: bool | None, suites: list[str] | None) -> dict[str, Any]:
    return {"tls_cipher_suites": suites or DEFAULT_SUITES * bool(tls)} if suites or tls is not None else {}


@command(connection, "write", "connection add 'CT Room 2' dicom-tls --host ct2.example.org --port 2762 --tls")
@flags_of(Connection)
def add(
    run: Run,
    device: o.DeviceName,
    name: Annotated[str, argument("NAME", "A name for the connection, such as dicom-tls.")],
    host: Annotated[str, option("--host", "HOST", "Its DNS name or address.")],
    port: o.Port = None,
    tls: Tls = None,
    suites: Suites = None,
    titles: Annotated[
        list[str] | None,
        option("--aet", "AET", "An AE that uses it; by default the device's only one. Repeatable."),
    ] = None,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Add a connection to a device."""
    made = Connection(
        name=name,
        host=host,
        **stated(port=port),
        **fields,
        **_suites(tls, suites),
    )
    run.write(
        lambda directory: directory.add_connection(device, made, titles=titles or None, **o.forcing(force))
    )


@command(connection, "write", "connection set 'CT Room 2' dicom --host 10.20.0.12", name="set")
@flags_of(Connection)
def set_(
    run: Run,
    device: o.DeviceName,
    name: Name,
    host: Annotated[str | None, option("--host", "HOST", "Its DNS name or address.")] = None,
    port: o.Port = None,
    new_name: Annotated[str | None, option("--name", "NAME", "A new name. References to it follow.")] = None,
    tls: Tls = None,
    suites: Suites = None,
    unset: o.Unset = None,
    force: o.ForceName = False,
    *,
    fields: dict[str, Any],
) -> None:
    """Change or rename a connection."""
    fields = o.cleared(
        {
            **stated(host=host, port=port, name=new_name),
            **fields,
            **_suites(tls, suites),
        },
        unset,
    )
    run.write(lambda directory: directory.set_connection(device, name, **o.forcing(force), **fields))


@command(connection, "write", "connection remove 'CT Room 2' dicom-tls")
def remove(run: Run, device: o.DeviceName, name: Name, force: o.Force = False) -> None:
    """Remove a connection, unless it is an AE's only one."""
    run.write(lambda directory: directory.remove_connection(device, name, **o.forcing(force)))
