"""Rules about what dcm4che's entries refer to, and about its registries."""

from collections.abc import Collection, Iterator
from functools import partial

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.directory.planning import arrivals, consequences, dependents
from dcmconf.directory.planning.draft import Draft
from dcmconf.tree import dcm4che, references, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.references import Use


def _referring(survey: Survey) -> list[Entry]:
    """Capabilities, which are most of the entries, refer to nothing. Part of a site cannot be judged."""
    return [] if survey.partial else [each for each in survey.tree if not each.is_a(schema.CAPABILITY)]


def _hit(survey: Survey, entry: Entry, attribute: str, what: str) -> Hit:
    subject = (survey.layout.device_of(entry.dn) or entry.dn).name
    return Hit(subject, arrivals.dangling(entry, attribute, what), entry.dn)


def _unknown_names(survey: Survey, uses: Collection[Use]) -> Iterator[Hit]:
    entries = _referring(survey)
    known = references.borne(entries)
    for each in (mention for entry in entries for mention in references.mentions(entry)):
        if each.use in uses and each.name not in known:
            yield _hit(survey, each.entry, each.attribute, f"the {each.name.kind} {each.name.text!r}")


def _unknown_entries(survey: Survey, *, fatal: bool) -> Iterator[Hit]:
    for entry in _referring(survey):
        for attribute, dn in references.pointers(entry):
            if dn in survey.tree or attribute in arrivals.JUDGED_ELSEWHERE or not survey.layout.device_of(dn):
                continue
            if attribute in dependents.CERTIFICATE_LINKS:
                applies = fatal and entry.is_a(dcm4che.DEVICE)
            else:
                applies = fatal == attribute.lower().startswith(("dcm", "hl7"))
            if applies:
                yield _hit(survey, entry, attribute, f"the entry {dn.rdn_text}")


@rule("dangling-reference", "error")
def dangling_reference(survey: Survey) -> Iterator[Hit]:
    """A setting of dcm4che needs an AE, device, application or certificate that does not exist."""
    yield from _unknown_names(survey, ("calls", "needs"))
    yield from _unknown_entries(survey, fatal=True)


@rule("unknown-reference", "warning")
def unknown_reference(survey: Survey) -> Iterator[Hit]:
    """Another setting, such as a list of accepted callers, names something that does not exist."""
    yield from _unknown_names(survey, ("admits", "knows"))
    yield from _unknown_entries(survey, fatal=False)


@rule("non-dicom-connection", "error")
def non_dicom_connection(survey: Survey) -> Iterator[Hit]:
    """An AE uses an HL7, HTTP or syslog connection."""
    for ae in survey.entries(schema.AE):
        for connection in dcm4che.other_protocols(ae, survey.tree):
            yield Hit(ae.dn.name, dcm4che.misuse(ae, connection), ae.dn)


def _applications(survey: Survey) -> Iterator[tuple[dcm4che.Registry, str, list[Entry]]]:
    for registry in dcm4che.REGISTRIES if survey.entries(dcm4che.DEVICE) else ():
        for name, entries in registry.bearers(survey.entries(registry.bearer.object_class)).items():
            yield registry, name, entries


@rule("duplicate-name", "error")
def duplicate_name(survey: Survey) -> Iterator[Hit]:
    """Several web or HL7 applications have one name."""
    for registry, name, entries in _applications(survey):
        if len(entries) > 1:
            devices = ", ".join(sorted(repr(each.dn.parent.name) for each in entries))
            yield Hit(name, f"The {registry.bearer.kind} name {name!r} is used by {devices}.", entries[-1].dn)


@rule("unregistered-name", "error")
def unregistered_name(survey: Survey) -> Iterator[Hit]:
    """A web or HL7 application's name is not in dcm4che's registry."""
    for registry, name, (entry, *_) in () if survey.partial else _applications(survey):
        if registry.entry(survey.layout.root, name).dn not in survey.tree:
            yield Hit(
                name,
                f"The {registry.bearer.kind} {name!r} of {entry.dn.parent.name!r} is not in its registry.",
                entry.dn,
                "Register it.",
                partial(consequences.register, registry=registry, name=name),
            )


@rule("unused-name", "warning")
def unused_name(survey: Survey) -> Iterator[Hit]:
    """A web or HL7 application's name is registered and not in use, so that dcm4che refuses it."""
    for registry in () if survey.partial else dcm4che.REGISTRIES:
        used = registry.bearers(survey.entries(registry.bearer.object_class))
        for entry in survey.entries(registry.entry_class):
            if (name := entry.text(registry.bearer.attribute)) not in used:
                yield Hit(
                    name,
                    f"The name {name!r} is registered, but no {registry.bearer.kind} has it.",
                    entry.dn,
                    "Release it.",
                    partial(Draft.remove, dn=entry.dn),
                )
