"""The consistency check. A rule is one function in one of the modules imported here."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

from dcmconf.directory import importing
from dcmconf.directory.checks import certificates, network, structure, titles, vendors
from dcmconf.directory.checks.survey import RULES, Finding, Hit, Survey
from dcmconf.directory.importing import ImportOptions, entries
from dcmconf.directory.planning.draft import Draft
from dcmconf.engine import recovery
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.formats import ldif_reader
from dcmconf.formats.source import Source
from dcmconf.model.values import count
from dcmconf.store import roots
from dcmconf.store.base import Scope, Store
from dcmconf.store.ldap import LdapStore
from dcmconf.store.memory import MemoryStore
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import DEFAULT_BASE, Layout, describe
from dcmconf.tree.tree import Tree

__all__ = [
    "RULES",
    "Finding",
    "certificates",
    "check",
    "check_file",
    "fix",
    "network",
    "structure",
    "titles",
    "vendors",
]
UNREADABLE = "unreadable"


def _hits(survey: Survey, ignore: Sequence[str]) -> Iterator[tuple[str, Hit]]:
    """`ignore` holds names of rules, or `rule:subject` for one finding."""
    if unknown := {each.partition(":")[0] for each in ignore} - RULES.keys():
        raise InvalidInputError(
            f"There is no rule {sorted(unknown)[0]!r}. 'dcmconf check --list-rules' lists them."
        )
    for name, rule in RULES.items():
        if name not in ignore:
            yield from ((name, hit) for hit in rule.find(survey) if f"{name}:{hit.subject}" not in ignore)


def _findings(survey: Survey, ignore: Sequence[str], places: dict[DN, str]) -> list[Finding]:
    findings = []
    for name, hit in _hits(survey, ignore):
        device = survey.layout.device_of(hit.dn) if hit.dn else None
        place = (places.get(hit.dn) or places.get(device or hit.dn)) if hit.dn else None
        findings.append(
            Finding.model_construct(
                rule=name,
                severity=RULES[name].severity,
                subject=hit.subject,
                message=hit.message,
                device=device.name if device else None,
                fix=hit.fix,
                place=place,
            )
        )
    return sorted(findings, key=lambda each: (each.severity, each.rule, each.subject, each.message))


def check(store: Store, *, ignore: Sequence[str] = (), title_pattern: str | None = None) -> list[Finding]:
    tree = Tree(store.search(store.layout.root, Scope.SUBTREE))
    tree.remove(store.layout.lease)
    survey = Survey(
        tree, store.layout, store.read, title_pattern=title_pattern, pending=recovery.pending(store)
    )
    survey.is_shared = isinstance(store, LdapStore) and store.ask(roots.serves_others)
    return _findings(survey, ignore, {})


def fix(draft: Draft, *, ignore: Sequence[str] = (), only: Sequence[str] = ()) -> str:
    """Make the repairs that have one right answer. `only` holds `rule` or `rule:subject`."""
    draft.load_all()
    hits = _hits(Survey(draft.before, draft.layout), ignore)
    repairs = [
        hit.repair
        for name, hit in hits
        if hit.repair and (not only or name in only or f"{name}:{hit.subject}" in only)
    ]
    for repair in repairs:
        repair(draft)
    return f"Repair {count(len(repairs), 'finding')}"


def check_file(
    file: str | Path | Source,
    *,
    ignore: Sequence[str] = (),
    title_pattern: str | None = None,
    **options: Unpack[ImportOptions],
) -> list[Finding]:
    """Check a file of any readable format by itself, with no directory."""
    source, kind = importing.opened(file, options)
    default = Layout.under(DN.parse(DEFAULT_BASE))
    problems: list[str] = []
    places: dict[DN, str] = {}
    if kind == "ldif":
        records, problems = ldif_reader.parse(source, outside_files=options.get("allow_outside_files", False))
        layout, tree = entries.source_layout(records, source.name, None) or default, Tree()
        for record in records if all(record.kind in ("content", "add") for record in records) else ():
            if (first := tree.get(record.entry.dn)) and first.differences(record.entry):
                problems.append(
                    f"{source.at(record.line)}: "
                    f"The {describe(first)} is in the file twice, with different values."
                )
            elif record.entry.dn.within(layout.root) and not record.entry.dn.within(layout.lease):
                tree.put(record.entry)
                places[record.entry.dn] = source.at(record.line)
        survey = Survey(tree, layout, partial=layout.root not in tree, title_pattern=title_pattern)
    else:
        draft = Draft(MemoryStore(default.containers()))
        draft.load_all()
        try:
            importing.load(draft, source, kind, options)
        except (InvalidInputError, ConflictError) as error:
            problems = error.problems or [error.message]
        places, survey = draft.places, Survey(draft.after, default, title_pattern=title_pattern)
    unreadable = [
        Finding(rule=UNREADABLE, severity="error", subject=source.name, message=problem)
        for problem in problems
    ]
    return unreadable + _findings(survey, ignore, places)
