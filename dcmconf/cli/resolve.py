"""dcmconf resolve. Apart from the other commands, because scripts call it often."""

import contextlib

from dcmconf.cli import options as o
from dcmconf.cli.framework import Run, application, command

app = application()


@command(app, "report", "resolve PACS")
def resolve(run: Run, title: o.Title, max_age: o.MaxAge = None) -> None:
    """Print where an AE can be called, one endpoint to a line.

    When no directory can be reached, the last good answer is given, and a warning says so.
    """
    from dcmconf.store.opening import open_ahead

    opening = open_ahead(settings := run.signed_in)
    from dcmconf.modality.client import Client  # The model loads while the server checks the password.

    with contextlib.closing(Client(settings, max_age, opening)) as client:
        found = client.resolve(title)
    run.report(found, lambda: map(str, found.endpoints))
