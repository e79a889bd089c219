"""dcmconf web"""

from pathlib import Path
from typing import Annotated

from dcmconf import files
from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, until_stopped
from dcmconf.cli.options import option
from dcmconf.errors import InvalidInputError

app = application()


@command(
    app,
    "plain",
    "web",
    "web --listen 0.0.0.0 --hostname dicom.example.org --tls-cert web.pem --tls-key web.key",
)
def web(
    run: Run,
    port: Annotated[str, option("--port", "PORT", "0 takes a free one. [default: 8104]")] = "8104",
    listen: Annotated[
        str,
        option("--listen", "ADDRESS", "Beyond loopback it needs TLS or --behind-proxy. [default: 127.0.0.1]"),
    ] = "127.0.0.1",
    hostnames: Annotated[
        list[str] | None, option("--hostname", "NAME", "A name by which browsers reach it. Repeatable.")
    ] = None,
    certificate: Annotated[
        Path | None, option("--tls-cert", "FILE", "Serve HTTPS with this certificate.")
    ] = None,
    key: Annotated[Path | None, option("--tls-key", "FILE", "Its key.")] = None,
    proxy: Annotated[
        str | None, option("--behind-proxy", "ADDRESS", "A proxy at this address provides HTTPS.")
    ] = None,
    admins: Annotated[
        list[str] | None,
        option("--admin", "DN", "Who may probe, on a server that dcmconf does not run. Repeatable."),
    ] = None,
    browse: Annotated[bool, option("--open", None, "Open it in a browser.")] = False,
    monitor: Annotated[
        bool, option("--monitor", None, "Also probe the acceptors, as 'monitor' does.")
    ] = False,
    interval: o.Interval = "5m",
    calling: o.Calling = None,
    token_file: Annotated[
        Path | None,
        option(
            "--metrics-token-file", "FILE", "A bearer token for /metrics, which works without the directory."
        ),
    ] = None,
) -> None:
    """Serve the web console and the HTTP API."""
    try:
        from dcmconf.web import serving
    except ModuleNotFoundError as error:
        raise InvalidInputError(
            f"The web console needs {error.name}. Install dcmconf with its extra: pip install '.[web]'"
        ) from None
    from dcmconf.monitor.rounds import Monitor

    if (token := files.read_secret(token_file).strip() if token_file else None) is not None and len(
        token
    ) < 16:
        raise InvalidInputError(f"The token in {token_file} needs at least 16 characters.")
    watcher = Monitor(run.signed_in, interval=interval, calls={"calling": calling}) if monitor else None
    with until_stopped():
        exposure = serving.Exposure(listen, hostnames or [], certificate, key, proxy)
        serving.serve(run.settings, exposure, port, admins or [], output.say, browse, watcher, token)
