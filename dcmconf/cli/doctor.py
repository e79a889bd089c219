"""dcmconf doctor"""

from typing import Annotated

import typer

from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument
from dcmconf.errors import DcmconfError

app = application()


@command(app, "report", "doctor", "doctor 'CT Room 2'")
def doctor(
    run: Run,
    device: Annotated[str | None, argument("[DEVICE]", "Also check that its host is this machine.")] = None,
) -> None:
    """Find what this machine lacks, from its settings to its clock. Exits 1 on a failure."""
    from dcmconf.doctor import examination
    from dcmconf.doctor.steps import failure

    try:
        steps = examination(run.signed_in, run.given, device)
    except DcmconfError as error:
        steps = iter([failure("settings", str(error), "Correct that setting.")])
    found = []
    for each in steps:
        found.append(each)
        if not run.json:
            status = each.status.upper() if each.advice else each.status
            output.say(
                f"{status:<8} {each.step:<9} {output.cell(each.found)}",
                *([f"{'':<18} {each.advice}"] if each.advice else []),
            )
    run.report(found, list)
    raise typer.Exit(any(each.status == "failure" for each in found))
