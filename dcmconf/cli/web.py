"""dcmconf web"""

from pathlib import Path
from typing import Annotated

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
) -> None:
    """Serve the web console and the HTTP API."""
    try:
        from dcmconf.web import serving
    except ModuleNotFoundError as error:
        raise InvalidInputError(
            f"The web console needs {error.name}. Install dcmconf with its extra: pip install '.[web]'"
        ) from None
    with until_stopped():
        exposure = serving.Exposure(listen, hostnames or [], certificate, key, proxy)
        serving.serve(run.settings, exposure, port, admins or [], output.say, browse)
