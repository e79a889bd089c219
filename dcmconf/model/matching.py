"""Whether one AE can talk to another, service by service, by what the directory says of both."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pydantic import Field

from dcmconf.model import answers, ciphers, profiles, routes, trust, uids
from dcmconf.model.answers import Endpoint
from dcmconf.model.base import Model
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.routes import service_of
from dcmconf.model.trust import Credentials, Verdict
from dcmconf.model.values import satisfies, several, squeeze

# A scanner sends these beside its images, and an archive that takes only these is of no use to it.
_BY_PRODUCT = re.compile(r"Secondary Capture|SR Storage|Presentation State|Key Object|Encapsulated|Raw Data")


class Context(Model):
    """One SOP class that the caller would propose. It is accepted if `transfer_syntaxes` has any."""

    sop_class: str
    name: str
    transfer_syntaxes: list[str]
    problem: str | None
    verdict: Verdict = "yes"


class ServiceMatch(Model):
    """`required` if the route, or the question, names this service."""

    service: str
    verdict: Verdict
    reason: str | None
    required: bool


class Match(Model):
    """`problems` stop them from talking; `notes` may trouble them.

    `ok` is true unless the `verdict` is "no", so also where the directory does not say enough.
    """

    calling: str
    called: str
    ok: bool
    endpoints: list[Endpoint]
    problems: list[str]
    notes: list[str]
    contexts: list[Context]
    verdict: Verdict = "yes"
    services: list[ServiceMatch] = Field(default_factory=list)


class Finding(NamedTuple):
    verdict: Verdict
    text: str = ""


def _worst(findings: Iterable[Finding]) -> Finding:
    return min(
        findings, key=lambda each: ("no", "unknown", "yes").index(each.verdict), default=Finding("yes")
    )


class Side:
    def __init__(self, device: Device, ae: NetworkAE, credentials: Credentials) -> None:
        self.device, self.ae, self.credentials, self.title = device, ae, credentials, ae.title
        capabilities = profiles.combine(ae.capabilities)
        self.uses, self.provides = (
            {each.sop_class: each.transfer_syntaxes for each in capabilities if each.role == role}
            for role in ("SCU", "SCP")
        )
        # An AE that was given no profile has Verification alone, which says nothing about it.
        self.is_described = any(each.sop_class != uids.VERIFICATION for each in capabilities)
        self.says_what_it_uses = bool(self.uses.keys() - {uids.VERIFICATION})

    def is_among(self, titles: Iterable[str]) -> bool:
        return not set(map(squeeze, titles)).isdisjoint(map(squeeze, [self.title, *self.ae.aliases]))


def _over_tls(caller: Side, callee: Side, port: int) -> Iterator[Finding]:
    ours, theirs = (
        set(map(ciphers.standard_name, answers.suites_of(*each)))
        for each in ((caller.device, caller.ae), (callee.device, callee.ae, port))
    )
    if not (ours or caller.credentials.trusted):
        yield Finding("no", f"{callee.title} takes TLS only, and {caller.title} has no TLS connection.")
        return
    if (
        ours
        and ours.isdisjoint(theirs)
        and not all(any(map(ciphers.is_tls13, each)) for each in (ours, theirs))
    ):
        old = [
            side.title
            for side, each in ((caller, ours), (callee, theirs))
            if all(map(ciphers.objection, each))
        ]
        doubt = f" That is doubtful, since {old[0]} lists only legacy suites." if old else ""
        yield Finding(
            "unknown",
            f"{caller.title} has no cipher suite in common with {callee.title}, so both have to speak "
            f"TLS 1.3.{doubt}",
        )
    for one, other in ((caller, callee), (callee, caller)):
        yield Finding(*trust.judge(one.title, one.credentials, other.title, other.credentials))


def _way(caller: Side, callee: Side) -> tuple[list[Endpoint], list[Finding]]:
    """Where the one can call the other, and all that stands or may stand in the way."""
    found = []
    if not caller.device.is_installed(caller.ae):
        found.append(Finding("no", f"{caller.title} is not installed."))
    if not caller.ae.initiator:
        found.append(Finding("no", f"{caller.title} does not initiate associations."))
    if (demanded := callee.ae.demands_identity) and not satisfies(caller.ae.sends_identity, demanded):
        sent = " or ".join(caller.ae.sends_identity) or "none"
        text = (
            f"{callee.title} demands a user identity ({' or '.join(demanded)}), and {caller.title} "
            f"sends {sent}."
        )
        found.append(Finding("no", text))
    endpoints, problem = answers.endpoints_of(callee.device, callee.ae)
    if problem:
        return [], [*found, Finding("no", f"{callee.title} cannot be called: {problem}.")]
    if answers.is_tls_only(caller.device, caller.ae):
        endpoints = [each for each in endpoints if each.tls]
    if not endpoints:
        text = f"{caller.title} has TLS connections only, and {callee.title} offers none."
        return [], [*found, Finding("no", text)]
    judged = {each: list(_over_tls(caller, callee, each.port)) if each.tls else [] for each in endpoints}
    best = max(judged.values(), key=lambda each: ("no", "unknown", "yes").index(_worst(each).verdict))
    return [each for each in judged if _worst(judged[each]).verdict != "no"], [*found, *best]


def _context(user: Side, provider: Side, uid: str) -> Context:
    shared = [syntax for syntax in user.uses.get(uid, []) if syntax in provider.provides.get(uid, [])]
    problem = None
    if uid not in user.uses:
        problem = f"{user.title} does not use it (as SCU)"
    elif uid not in provider.provides:
        problem = f"{provider.title} does not provide it (as SCP)"
    elif not shared:
        takes = ", ".join(map(uids.name, provider.provides[uid]))
        problem = f"no shared transfer syntax; {provider.title} takes {takes}"
    verdict: Verdict = "no" if problem else "yes"
    if problem and not provider.is_described and (uid in user.uses or not user.says_what_it_uses):
        verdict, problem = "unknown", f"the directory does not say whether {provider.title} provides it"
    elif uid not in user.uses and not user.says_what_it_uses and uid in provider.provides:
        verdict, problem = "unknown", f"the directory does not say whether {user.title} uses it"
    return Context(
        sop_class=uid, name=uids.name(uid), transfer_syntaxes=shared, problem=problem, verdict=verdict
    )


def _of_class(user: Side, provider: Side, uid: str) -> Finding:
    context = _context(user, provider, uid)
    return Finding(context.verdict, f"{context.name}: {context.problem}." if context.problem else "")


def _negotiated(user: Side, provider: Side, service: str) -> Finding:
    used, provided = (
        [uid for uid in each if service_of(uid) == service] for each in (user.uses, provider.provides)
    )
    if service == "storage":
        used = [uid for uid in used if not _BY_PRODUCT.search(uids.name(uid))] or used
    if any(not _context(user, provider, uid).problem for uid in used):
        return Finding("yes")
    if provider.is_described and not provided:
        return Finding("no", f"{provider.title} does not provide it.")
    if user.says_what_it_uses and not used:
        return Finding("no", f"{user.title} does not use it.")
    if not provider.is_described:
        return Finding("unknown", f"The directory does not say what {provider.title} accepts.")
    if not used:
        return Finding("unknown", f"The directory does not say what {user.title} sends.")
    first = _context(user, provider, next((uid for uid in used if uid in provided), used[0]))
    return Finding("no", f"{first.name}: {first.problem}.")


def _way_back(caller: Side, callee: Side, purpose: str) -> Finding:
    verdict, text = _worst(_way(callee, caller)[1])
    return Finding(verdict, text and f"{callee.title} has to call back with {purpose}. {text}")


def _besides(caller: Side, callee: Side, service: str, classes: Iterable[str]) -> Finding:
    """What these SOP classes of a service need, beyond being accepted."""
    if service == "commitment":
        return _way_back(caller, callee, "its report")
    if service != "retrieve":
        return Finding("yes")
    delivery = _negotiated(callee, caller, "storage")
    if delivery.verdict == "no":
        delivery = Finding("no", f"{caller.title} accepts none of the images that {callee.title} sends.")
    if any(map(routes.is_get, classes)):
        return delivery
    return _worst([_way_back(caller, callee, "the images of a C-MOVE"), delivery])


def _of_service(caller: Side, callee: Side, service: str) -> Finding:
    if (negotiated := _negotiated(caller, callee, service)).verdict == "no":
        return negotiated
    possible = [
        uid
        for uid in {*caller.uses, *callee.provides}
        if service_of(uid) == service and _of_class(caller, callee, uid).verdict != "no"
    ]
    besides = _besides(caller, callee, service, possible)
    if service == "retrieve" and not possible and besides.verdict == "no":
        besides = besides._replace(verdict="unknown")  # For all that is known, they use C-GET.
    return _worst([besides, negotiated])


def _overall(caller: Side, callee: Side, judged: dict[str, Finding]) -> Finding:
    """With no route to go by, one working service is enough, other than C-ECHO and commitment."""
    useful = {name: each for name, each in judged.items() if name not in ("verification", "commitment")}
    if not caller.says_what_it_uses:
        advice = "See 'dcmconf capability add --profile'."
        return Finding("unknown", f"The directory does not say what {caller.title} sends. {advice}")
    verdicts = {each.verdict for each in (useful or judged).values()}
    if "yes" in verdicts:
        return Finding("yes")
    if "unknown" in verdicts:
        return next(each for each in (useful or judged).values() if each.verdict == "unknown")
    return Finding("no", f"{callee.title} accepts nothing that {caller.title} needs, C-ECHO aside.")


def _notes(caller: Side, callee: Side) -> Iterator[str]:
    if sets := set(caller.ae.character_sets) - {*callee.ae.character_sets, "ISO_IR 6"}:
        yield (
            f"{callee.title} does not list the character sets {', '.join(sorted(sets))}, so names "
            f"may be garbled."
        )
    is_secret = callee.ae.demands_identity and "name" not in callee.ae.demands_identity
    if is_secret and not all(each.tls for each in answers.endpoints_of(callee.device, callee.ae)[0]):
        yield f"{callee.title} demands a secret on a port without TLS, where it can be overheard."
    if not callee.is_described:
        yield f"The directory knows little of what {callee.title} accepts; 'dcmconf learn' finds out."
    if caller.ae.preferred_called and not callee.is_among(caller.ae.preferred_called):
        yield f"{callee.title} is not among the preferred peers of {caller.title}."
    if callee.ae.preferred_calling and not caller.is_among(callee.ae.preferred_calling):
        yield f"{caller.title} is not among the callers that {callee.title} prefers; it may be rejected."


def match(
    caller: Side,
    callee: Side,
    sop_classes: Sequence[str] = (),
    services: Sequence[str] = (),
    unwelcome: str | None = None,
) -> Match:
    """`unwelcome` is the title under which the caller calls, if the callee does not accept it."""
    asked = list(map(uids.parse_sop_class, several(sop_classes)))
    required = routes.parse_services(",".join(several(services)))
    if not (asked or required):
        required = [
            one for title, each in caller.ae.services.items() if callee.is_among([title]) for one in each
        ]
    endpoints, findings = _way(caller, callee)
    if unwelcome:
        text = f"{callee.title} rejects calls from {unwelcome}: its dcmAcceptedCallingAETitle lists others."
        findings.append(Finding("no", text))
    way = _worst(findings)
    relevant = {*required, *map(service_of, asked or caller.uses)}
    judged = {
        name: _of_service(caller, callee, name) for name in (*routes.SERVICES, "other") if name in relevant
    }
    for name in dict.fromkeys(required):
        findings.append(judged[name]._replace(text=f"{name.capitalize()}: {judged[name].text}"))
    for uid in asked:
        findings.append(
            _worst([_of_class(caller, callee, uid), _besides(caller, callee, service_of(uid), [uid])])
        )
    if not (asked or required):
        findings.append(_overall(caller, callee, judged))
    verdict = _worst(findings).verdict
    return Match(
        calling=caller.title,
        called=callee.title,
        ok=verdict != "no",
        verdict=verdict,
        endpoints=endpoints,
        problems=[each.text for each in findings if each.verdict == "no"],
        notes=[*_notes(caller, callee), *(each.text for each in findings if each.verdict == "unknown")],
        services=[
            ServiceMatch(
                service=name, verdict=found.verdict, reason=found.text or None, required=name in required
            )
            for name, each in judged.items()
            if (found := _worst([each, way]))
        ],
        contexts=[_context(caller, callee, uid) for uid in asked or sorted(caller.uses, key=uids.name)],
    )
