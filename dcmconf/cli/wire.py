"""dcmconf probe, learn, match and impact."""

from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.choosing import Where, chosen
from dcmconf.cli.framework import CALLING, Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.model.values import address

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory
    from dcmconf.directory.planning.plan import Plan
    from dcmconf.model.links import Impact
    from dcmconf.model.matching import Match

app = application()


@command(app, "report", "probe PACS --calling CT_01", "probe --all", more=CALLING)
def probe(
    run: Run,
    titles: Annotated[list[str] | None, argument("[AET]...", "The AEs to test.")] = None,
    everything: Annotated[
        bool, option("--all", None, "Test every installed acceptor that may be probed.")
    ] = False,
    where: Where = None,
    concurrency: Annotated[int, option("--concurrency", "N", "How many hosts at once. [default: 8]")] = 8,
    calling: o.Calling = None,
    peer_ca: o.PeerCa = None,
    certificate: o.Certificate = None,
    key: o.Key = None,
) -> None:
    """Test AEs for real: name, TCP, TLS, association, C-ECHO. Exits 1 if one fails."""
    if bool(titles) == (everything or bool(where)):
        raise typer.BadParameter("name the AEs to test, or say --all or --where.")
    from dcmconf.probe.echo import probe_aes

    with run.directory() as directory:
        found = probe_aes(
            directory,
            titles or None,
            where=chosen(directory, where),
            concurrency=concurrency,
            progress=output.Progress("Probing"),
            calling=calling,
            peer_ca=peer_ca,
            certificate=certificate,
            key=key,
        )
    rows = (
        (
            each.title,
            each.host and address(each.host, each.port),
            f"FAILED ({each.step})" if each.step else "ok",
            each.message,
        )
        for each in found
    )
    run.report(found, lambda: output.table("title,address,result,detail", rows, "No AE can be called."))
    raise typer.Exit(not all(each.ok for each in found))


@command(app, "write", "learn PACS --dry-run", more=CALLING)
def learn(
    run: Run,
    title: o.Title,
    calling: o.Calling = None,
    peer_ca: o.PeerCa = None,
    certificate: o.Certificate = None,
    key: o.Key = None,
) -> None:
    """Find what an AE really accepts, and make that its capabilities as SCP."""
    from dcmconf.probe import learning

    def plan(directory: "Directory") -> "Plan":
        found = learning.learn(
            directory,
            title,
            progress=output.Progress("Proposing"),
            calling=calling,
            peer_ca=peer_ca,
            certificate=certificate,
            key=key,
        )
        return directory.set_capabilities(title, found, role="SCP")

    run.write(plan)


def _match_lines(found: "Match") -> list[str]:
    from dcmconf.model import uids

    where = f"{found.called} at {', '.join(map(str, found.endpoints))}"
    verdict = {
        "yes": f"{found.calling} can talk to {where}.",
        "no": f"{found.calling} cannot talk to {found.called}.",
        "unknown": f"It is unknown whether {found.calling} can talk to {where}.",
    }[found.verdict]
    services = (
        (each.verdict, each.service + (" (required)" if each.required else ""), each.reason or " ")
        for each in found.services
    )
    rows = (
        (
            each.verdict,
            each.name,
            each.problem or list(map(uids.name, each.transfer_syntaxes)),
        )
        for each in found.contexts
    )
    return [
        verdict,
        *(f"Problem: {each}" for each in found.problems),
        *(f"Note: {each}" for each in found.notes),
        "Services:",
        *output.aligned(services, "  "),
        "SOP classes:",
        *output.aligned(rows, "  "),
    ]


@command(app, "report", "match CT_01 PACS --sop-class CTImageStorage")
def match(
    run: Run,
    calling: Annotated[str, argument("FROM", "The AE that calls.")],
    called: Annotated[str, argument("TO", "The AE that is called.")],
    sop_classes: Annotated[
        list[str] | None, option("--sop-class", "SOP", "A SOP class that must work. Repeatable.")
    ] = None,
    services: Annotated[
        list[str] | None,
        option("--service", "NAME", "A service that must work. Repeatable. [default: those of the route]"),
    ] = None,
) -> None:
    """Explain whether two AEs can talk, by what the directory says. Exits 1 if not, and 0 if unknown."""
    with run.directory() as directory:
        found = directory.match(calling, called, sop_classes=sop_classes or (), services=services or ())
    run.report(found, lambda: _match_lines(found))
    raise typer.Exit(not found.ok)


def _impact_lines(found: "Impact") -> list[str]:
    sections: dict[str, list[tuple[object, ...]]] = {
        f"They call {found.title}:": [
            (each.calling, each.calling_device, each.problem or " ") for each in found.inbound
        ],
        f"{found.title} calls them, and they may know its address:": [
            (each.called, each.called_device, each.problem or " ") for each in found.outbound
        ],
        "These settings name it or its device:": [
            (each.entry, each.attribute, each.value) for each in found.references
        ],
        "They share its host and port:": [(title,) for title in found.same_address],
    }
    lines = [
        line for heading, rows in sections.items() if rows for line in (heading, *output.aligned(rows, "  "))
    ]
    return lines or [f"The directory knows of nobody who depends on {found.title}."]


@command(app, "report", "impact PACS")
def impact(run: Run, title: o.Title) -> None:
    """List who is affected if an AE moves or goes."""
    with run.directory() as directory:
        found = directory.impact(title)
    run.report(found, lambda: _impact_lines(found))
