"""dcmconf site ..."""

from typing import Any

from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.fields import flags_of
from dcmconf.cli.framework import MODEL_GROUPS, Run, application, command, group
from dcmconf.model.site import SiteSettings

app = application()
site = group(app, "site", MODEL_GROUPS["site"])


@command(site, "report", "site show")
def show(run: Run) -> None:
    """Show the site's domain, name servers, time servers and subnets."""
    with run.directory() as directory:
        found = directory.site()
    run.report(found, lambda: output.aligned((f"{name.replace('_', ' ')}:", value) for name, value in found))


@command(
    site,
    "write",
    "site set --dns-domain example.org --dns-server 192.0.2.53 --time-server 192.0.2.123",
    name="set",
)
@flags_of(SiteSettings)
def set_(run: Run, unset: o.Unset = None, *, fields: dict[str, Any]) -> None:
    """Change them. A repeatable option replaces the whole list."""
    fields = o.cleared(fields, unset)
    run.write(lambda directory: directory.set_site(**fields))
