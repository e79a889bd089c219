"""Whether one AE can talk to another, by what the directory says of both."""

from collections.abc import Sequence

from dcmconf.model import answers, profiles, uids
from dcmconf.model.answers import Endpoint
from dcmconf.model.base import Model
from dcmconf.model.links import Party
from dcmconf.model.values import several, squeeze


class Context(Model):
    """One SOP class that the caller would propose. It is accepted if `transfer_syntaxes` has any."""

    sop_class: str
    name: str
    transfer_syntaxes: list[str]
    problem: str | None


class Match(Model):
    """`problems` stop them from talking; `notes` may trouble them."""

    calling: str
    called: str
    ok: bool
    endpoints: list[Endpoint]
    problems: list[str]
    notes: list[str]
    contexts: list[Context]


def _contexts(caller: Party, callee: Party, only: Sequence[str]) -> list[Context]:
    offered, accepted = (
        {
            each.sop_class: each.transfer_syntaxes
            for each in profiles.combine(party.ae.capabilities)
            if each.role == role
        }
        for party, role in ((caller, "SCU"), (callee, "SCP"))
    )
    contexts = []
    for uid in only or sorted(offered, key=uids.name):
        shared = [syntax for syntax in offered.get(uid, []) if syntax in accepted.get(uid, [])]
        problem: str | None
        if uid not in offered:
            problem = f"{caller.ae.title} does not use it (as SCU)"
        elif uid not in accepted:
            problem = f"{callee.ae.title} does not provide it (as SCP)"
        else:
            problem = (
                None
                if shared
                else (
                    "no shared transfer syntax; "
                    f"{callee.ae.title} takes {', '.join(map(uids.name, accepted[uid]))}"
                )
            )
        contexts.append(
            Context(sop_class=uid, name=uids.name(uid), transfer_syntaxes=shared, problem=problem)
        )
    return contexts


def _suites(party: Party, endpoint: Endpoint | None = None) -> set[str]:
    return {
        suite.replace("SSL_", "TLS_", 1)
        for each in party.device.connections_of(party.ae)
        if party.device.is_installed(each)
        and (endpoint is None or (each.host, each.port) == (endpoint.host, endpoint.port))
        for suite in each.tls_cipher_suites
    }


def match(
    caller: Party, callee: Party, sop_classes: Sequence[str] = (), unwelcome: str | None = None
) -> Match:
    """`unwelcome` is the title under which the caller calls, if the callee does not accept it."""
    source, target = caller.ae.title, callee.ae.title
    resolution = answers.resolve(*callee)
    endpoints = [
        each
        for each in resolution.endpoints
        if (_suites(caller) & _suites(callee, each) if each.tls else not answers.is_tls_only(*caller))
    ]
    offers_tls = any(each.tls for each in resolution.endpoints)
    contexts = _contexts(caller, callee, list(map(uids.parse_sop_class, several(sop_classes))))
    useful = [each for each in contexts if each.sop_class != uids.VERIFICATION] or contexts
    problems = [
        (not caller.device.is_installed(caller.ae), f"{source} is not installed."),
        (not caller.ae.initiator, f"{source} does not initiate associations."),
        (resolution.problem, f"{target} cannot be called: {resolution.problem}."),
        (
            offers_tls and not endpoints,
            f"{source} has no cipher suite in common with {target}."
            if _suites(caller)
            else f"{target} takes TLS only, and {source} has no TLS connection.",
        ),
        (
            resolution.endpoints and not offers_tls and not endpoints,
            f"{source} has TLS connections only, and {target} offers none.",
        ),
        (unwelcome, f"{target} rejects calls from {unwelcome}: its dcmAcceptedCallingAETitle lists others."),
        (not contexts, f"{source} lists no capability as SCU."),
        (
            useful and (any if sop_classes else all)(each.problem for each in useful),
            "Not every SOP class asked for would be accepted."
            if sop_classes
            else f"{target} accepts nothing that {source} sends, C-ECHO aside.",
        ),
    ]
    sets = set(caller.ae.character_sets) - {*callee.ae.character_sets, "ISO_IR 6"}
    notes = [
        (
            contexts and all(each.sop_class == uids.VERIFICATION for each in caller.ae.capabilities),
            f"This holds for C-ECHO only: the directory does not say what {source} sends. "
            "See 'dcmconf capability add --profile'.",
        ),
        (
            all(each.sop_class == uids.VERIFICATION for each in callee.ae.capabilities),
            f"The directory knows little of what {target} accepts; 'dcmconf learn' finds out.",
        ),
        (
            sets,
            f"{target} does not list the character sets {', '.join(sorted(sets))}, so names may be garbled.",
        ),
        (
            caller.ae.preferred_called and not _lists(caller.ae.preferred_called, callee),
            f"{target} is not among the preferred peers of {source}.",
        ),
        (
            callee.ae.preferred_calling and not _lists(callee.ae.preferred_calling, caller),
            f"{source} is not among the callers that {target} prefers; it may be rejected.",
        ),
    ]
    found = [text for applies, text in problems if applies]
    return Match(
        calling=source,
        called=target,
        ok=not found,
        endpoints=endpoints,
        problems=found,
        notes=[text for applies, text in notes if applies],
        contexts=contexts,
    )


def _lists(titles: list[str], party: Party) -> bool:
    return not set(map(squeeze, titles)).isdisjoint(map(squeeze, [party.ae.title, *party.ae.aliases]))
