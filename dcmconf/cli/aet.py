"""dcmconf aet ..."""

from typing import TYPE_CHECKING, Annotated

from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import argument, option

if TYPE_CHECKING:
    from dcmconf.model.answers import Reservation

app = application()
aet = group(app, "aet", "Reserve, release and list AE titles.")


@command(aet, "write", "aet reserve CT_07", "aet reserve --template 'CT_{n:02}'")
def reserve(
    run: Run,
    title: Annotated[str | None, argument("[TITLE]", "The title to reserve.")] = None,
    template: Annotated[
        str | None,
        option("--template --aet-template", "TEMPLATE", "Take the next free title of this template."),
    ] = None,
    device: Annotated[
        str | None,
        option("--device", "DEVICE", "Let this device's own account use it. It may be reserved already."),
    ] = None,
) -> None:
    """Reserve a title, and print it."""
    o.require_either(title, template, "a title or --template")
    plan = run.apply(lambda directory: directory.reserve(title, template=template, device=device))
    if run.dry or run.json:
        run.show(plan)
    else:
        output.say(*plan.titles)


@command(aet, "write", "aet release CT_07")
def release(run: Run, title: Annotated[str, argument("TITLE", "A title that is only reserved.")]) -> None:
    """Free a reserved title."""
    run.write(lambda directory: directory.release_title(title))


def _holder(title: "Reservation") -> str:
    if title.device:
        return title.device if title.registered else f"{title.device} (not registered)"
    return f"(reserved for {title.reserved_for})" if title.reserved_for else "(reserved)"


@command(aet, "report", "aet list --aet 'CT*'", name="list")
def list_(
    run: Run,
    title: o.ByTitle = None,
    unused: Annotated[
        bool, option("--unused", None, "Only titles that are reserved and not in use.")
    ] = False,
    registry_only: Annotated[
        bool, option("--registry-only", None, "Do not look up devices; anonymous clients may do this much.")
    ] = False,
) -> None:
    """List the titles that are taken, and by whom. Without an account, say --registry-only."""
    from dcmconf.model.selection import matcher

    fits = matcher(title, 0)
    with run.directory() as directory:
        found = [
            each
            for each in directory.titles(devices=not registry_only)
            if fits([each.title]) and not (unused and each.device)
        ]
    rows = ((each.title, _holder(each)) for each in found)
    run.report(
        found,
        lambda: (
            [each.title for each in found]
            if registry_only
            else output.table("title,device", rows, "No titles.")
        ),
    )
