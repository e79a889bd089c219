"""Who calls whom, by the AEs' preferred titles and by other settings."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from dcmconf.model import answers
from dcmconf.model.base import Model
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.values import squeeze

Pair = tuple[str, str]  # the calling title and the called one


class Party(NamedTuple):
    device: Device
    ae: NetworkAE


class Link(Model):
    """`declared_by` is the side that names the other. `problem` says why no call can succeed."""

    calling: str
    called: str
    calling_device: str | None
    called_device: str | None
    declared_by: Literal["calling", "called", "both"]
    problem: str | None


class Network(Model):
    """All devices, without their capabilities, and the links between their AEs."""

    devices: list[Device]
    links: list[Link]


class Reference(Model):
    """A setting, other than a preferred title, that names an AE or its device. `entry` says where it is."""

    device: str
    entry: str
    dn: str
    attribute: str
    value: str


class Impact(Model):
    """The links that end and start at an AE, and the installed AEs that share its host and port."""

    title: str
    device: str
    inbound: list[Link]
    outbound: list[Link]
    same_address: list[str]
    references: list[Reference] = Field(default_factory=list)


def parties(devices: Iterable[Device]) -> dict[str, Party]:
    return by_title([Party(device, ae) for device in devices for ae in device.aes])


def by_title(every: Sequence[Party]) -> dict[str, Party]:
    """And by alias."""
    aliases, titles = {}, {}
    for party in every:
        titles[squeeze(party.ae.title)] = party
        for alias in party.ae.aliases:
            aliases[squeeze(alias)] = party
    return aliases | titles


def declared(
    known: dict[str, Party], calls: Iterable[Pair], admitted: Iterable[Pair]
) -> tuple[set[Pair], set[Pair]]:
    """The pairs that the calling side names, and those that the called side does.

    `calls` and `admitted` are further ones of each kind, beside the preferred titles.
    """

    def proper(title: str) -> str:
        party = known.get(title) or known.get(squeeze(title))
        return party.ae.title if party else title

    outgoing = {(proper(calling), proper(called)) for calling, called in calls}
    incoming = {(proper(calling), proper(called)) for calling, called in admitted}
    for _, ae in known.values():
        for peer in ae.preferred_called:
            outgoing.add((ae.title, proper(peer)))
        for peer in ae.preferred_calling:
            incoming.add((proper(peer), ae.title))
    return outgoing, incoming


def links(known: dict[str, Party], outgoing: set[Pair], incoming: set[Pair]) -> list[Link]:
    unreachable: dict[str, str | None] = {}
    found = []
    for pair in sorted(outgoing | incoming):
        source, target = (known.get(squeeze(title)) for title in pair)
        if pair[1] not in unreachable:
            unreachable[pair[1]] = answers.resolve(*target).problem if target else "no AE has that title"
        if reason := unreachable[pair[1]]:
            problem: str | None = f"{pair[1]}: {reason}"
        elif source is None:
            problem = f"{pair[0]}: no AE has that title"
        elif not source.device.is_installed(source.ae):
            problem = f"{pair[0]}: it is not installed"
        else:
            problem = None if source.ae.initiator else f"{pair[0]}: it does not initiate associations"
        found.append(
            Link.model_construct(
                calling=pair[0],
                called=pair[1],
                calling_device=source.device.name if source else None,
                called_device=target.device.name if target else None,
                declared_by="called" if pair not in outgoing else "both" if pair in incoming else "calling",
                problem=problem,
            )
        )
    return found


def impact(known: dict[str, Party], subject: Party, every: list[Link], named_by: list[Reference]) -> Impact:
    def addresses(party: Party) -> set[str]:
        connections = filter(party.device.is_installed, party.device.connections_of(party.ae))
        return {each.address.lower() for each in connections if each.port}

    title, own = subject.ae.title, addresses(subject)
    installed = [party for party in known.values() if party.device.is_installed(party.ae)]
    return Impact.model_construct(
        title=title,
        device=subject.device.name,
        inbound=[link for link in every if link.called == title],
        outbound=[link for link in every if link.calling == title],
        same_address=sorted({party.ae.title for party in installed if own & addresses(party)} - {title}),
        references=named_by,
    )
