"""dcmconf init"""

from pathlib import Path
from typing import Annotated

from dcmconf import settings
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import Use, option

app = application()


@command(
    app,
    "write",
    "init",
    "init --url ldaps://ldap.example.org/dc=example,dc=org --bind-dn cn=admin,dc=example,dc=org",
)
def init(
    run: Run,
    base_dn: Annotated[
        str | None, option("--base-dn", "DN", "The entry to start below. [default for a file: dc=dcmconf]")
    ] = None,
    use: Use = False,
) -> None:
    """Create a directory: a local file, or the top entries on a server.

    What exists already stays. If the settings name no directory yet, this one is recorded there.
    """
    from dcmconf.directory.setup import initialize
    from dcmconf.store.url import is_file

    chosen = run.signed_in
    url = chosen.url or str(chosen.folder("data") / "directory.ldif")
    url = str(Path(url).expanduser().resolve()) if is_file(url) else url
    plan = initialize(
        **{**run.given, "url": url, "password": chosen.password}, base_dn=base_dn, dry_run=run.dry
    )
    if run.dry or run.json:
        run.show(plan)
    else:
        output.say(
            f"Created the directory in {url}." if len(plan) else f"There is a directory in {url} already."
        )
    paths = {
        name: path.resolve()
        for name in ("password_file", "ca_cert", "client_cert", "client_key")
        if (path := getattr(chosen, name))
    }
    if not run.dry and settings.remember(
        chosen, replace=use, url=url, bind_dn=chosen.bind_dn, starttls=chosen.starttls, **paths
    ):
        output.warn(
            f"Recorded it in {chosen.path}. Next: 'dcmconf device add --help', or 'dcmconf import FILE'."
        )
