"""Rules about the tree, its references and its values."""

from collections.abc import Iterator
from functools import partial

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import parse_host
from dcmconf.tree import dcm4che, mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import describe, misplacement
from dcmconf.tree.staging import is_marker, is_unfinished

_TITLES = (schema.TITLE, schema.ALIAS, *schema.PREFERRED)
_UIDS = ("dicomSOPClass", "dicomTransferSyntax")


@rule("broken-tree", "error")
def broken_tree(survey: Survey) -> Iterator[Hit]:
    """A top entry is missing or there twice, or an entry has no parent or the wrong one."""
    frame = {entry.dn: entry for entry in survey.layout.containers()}
    for entry in [] if survey.partial else frame.values():
        if entry.dn not in survey.tree:
            yield Hit(
                entry.dn.name,
                f"The entry {entry.dn} is missing.",
                fix="Create it.",
                repair=partial(Draft.put, entry=entry),
            )
    for kind, used in ((schema.DEVICES, survey.layout.devices), (schema.REGISTRY, survey.layout.registry)):
        for entry in survey.tree.children(survey.layout.root, kind):
            if entry.dn != used:
                yield Hit(
                    str(entry.dn),
                    f"{entry.dn.name!r} is a second {kind} beside {used.name!r}, and what is in it "
                    f"is not used.",
                    entry.dn,
                )
    for entry in survey.tree:
        parent = survey.tree.get(entry.dn.parent) or frame.get(entry.dn.parent)
        if parent and (fault := misplacement(entry, parent)):
            yield Hit(str(entry.dn), fault, entry.dn)
        elif (
            not parent
            and entry.dn not in frame
            and not (survey.partial and entry.dn.parent.parent == survey.layout.root)
        ):
            yield Hit(str(entry.dn), f"The parent of {describe(entry)} is missing.", entry.dn)


@rule("pending-write", "error")
def pending_write(survey: Survey) -> Iterator[Hit]:
    """A write is under way, or was cut off and awaits its settling."""
    for each in survey.pending:
        yield Hit(each.user, f"A write is pending: {each}. If it was cut off, 'dcmconf recover' settles it.")


@rule("unfinished-write", "error")
def unfinished_write(survey: Survey) -> Iterator[Hit]:
    """A device or AE is half-made, and so hidden from readers."""
    advice = (
        ""
        if survey.pending
        else " Run 'dcmconf recover' where it was written, import all of it, or remove it."
    )
    for entry in filter(is_unfinished, (*survey.entries(schema.DEVICE), *survey.entries(schema.AE))):
        yield Hit(entry.dn.name, f"The {describe(entry)} is unfinished.{advice}", entry.dn)
    for entry in filter(is_marker, survey.entries("applicationProcess")):
        name = entry.dn.parent.name
        yield Hit(
            name,
            f"Device {name!r} is marked as being changed by its account, so readers get no answer.",
            entry.dn,
            "Remove that mark.",
            partial(Draft.remove, dn=entry.dn),
        )


def _repoint(draft: Draft, ae: DN, old: DN, new: DN | None) -> None:
    if entry := draft.get(ae):
        draft.put(entry.repointed(schema.CONNECTION_REFERENCE, old, new))


def _bad_references(survey: Survey, foreign: bool) -> Iterator[Hit]:
    for ae in (entry for entry in survey.tree if schema.CONNECTION_REFERENCE in entry.attributes):
        if foreign and not ae.is_a(schema.AE):  # A vendor's entry may use any connection.
            continue
        own = [entry.dn for entry in survey.tree.children(ae.dn.parent, schema.CONNECTION)]
        references = ae.references(schema.CONNECTION_REFERENCE)
        for dn in references:
            target = survey.tree.get(dn)
            if dn in own or foreign != bool(target and target.is_a(schema.CONNECTION)):
                continue
            message = f"The {describe(ae)} refers to {dn.name!r} of {dn.parent.name!r}, " + (
                "another device's connection." if foreign else "which does not exist."
            )
            twin = DN(dn.rdn, ae.dn.parent)  # What a renamed or copied device leaves behind.
            if twin in own:
                yield Hit(
                    ae.dn.name,
                    message,
                    ae.dn,
                    f"Refer to its own connection {twin.name!r}.",
                    partial(_repoint, ae=ae.dn, old=dn, new=twin),
                )
            elif not foreign and any(each in own for each in references):
                yield Hit(
                    ae.dn.name,
                    message,
                    ae.dn,
                    "Drop that reference.",
                    partial(_repoint, ae=ae.dn, old=dn, new=None),
                )
            else:
                yield Hit(ae.dn.name, message, ae.dn)


@rule("dangling-connection", "error")
def dangling_connection(survey: Survey) -> Iterator[Hit]:
    """An AE, or a vendor's entry, refers to a connection that does not exist."""
    return _bad_references(survey, foreign=False)


@rule("foreign-connection", "error")
def foreign_connection(survey: Survey) -> Iterator[Hit]:
    """An AE refers to a connection of another device."""
    return _bad_references(survey, foreign=True)


def _bad_values(survey: Survey, attributes: tuple[str, ...], among: bool = True) -> Iterator[Hit]:
    for entry, attribute, fault in survey.faults:
        if (attribute in attributes) == among:
            yield Hit(_subject(entry), f"In {describe(entry)}: {fault}", entry.dn)


def _subject(entry: Entry) -> str:
    return (
        entry.dn.parent if entry.is_a(schema.CAPABILITY) or entry.is_a(schema.CONNECTION) else entry.dn
    ).name


@rule("bad-title", "error")
def bad_title(survey: Survey) -> Iterator[Hit]:
    """A title is not 1 to 16 printable ASCII characters without backslash."""
    return _bad_values(survey, _TITLES)


@rule("bad-uid", "error")
def bad_uid(survey: Survey) -> Iterator[Hit]:
    """A SOP class or transfer syntax is missing or is no UID."""
    return _bad_values(survey, _UIDS)


@rule("bad-port", "error")
def bad_port(survey: Survey) -> Iterator[Hit]:
    """A port is not from 1 to 65535."""
    return _bad_values(survey, ("dicomPort",))


@rule("bad-value", "error")
def bad_value(survey: Survey) -> Iterator[Hit]:
    """Another attribute is missing, or breaks the schema."""
    return _bad_values(survey, (*_TITLES, *_UIDS, "dicomPort"), among=False)


@rule("bad-host", "warning")
def bad_host(survey: Survey) -> Iterator[Hit]:
    """A host is neither a DNS name nor an IP address."""
    for entry in survey.entries(schema.CONNECTION):
        try:
            parse_host(entry.text("dicomHostname") or "localhost")
        except InvalidInputError as error:
            yield Hit(_subject(entry), f"In {describe(entry)}: {error}", entry.dn)


def _childless(survey: Survey, parent: str, child: str, noun: str) -> Iterator[Hit]:
    provided = {entry.dn.parent for entry in survey.entries(child)}
    for entry in survey.entries(parent):
        if entry.dn not in provided:
            yield Hit(
                entry.dn.name,
                f"The {describe(entry)} has no {noun}; the standard asks for at least one.",
                entry.dn,
            )


@rule("device-without-ae", "warning")
def device_without_ae(survey: Survey) -> Iterator[Hit]:
    """A device has no AE (H.1.1.1)."""
    return _childless(survey, schema.DEVICE, schema.AE, "AE")


@rule("device-without-connection", "warning")
def device_without_connection(survey: Survey) -> Iterator[Hit]:
    """A device has no connection (H.1.1.1)."""
    return _childless(survey, schema.DEVICE, schema.CONNECTION, "connection")


@rule("ae-without-capability", "warning")
def ae_without_capability(survey: Survey) -> Iterator[Hit]:
    """An AE has no transfer capability (H.1.1.2)."""
    return _childless(survey, schema.AE, schema.CAPABILITY, "transfer capability")


@rule("dcm4che-name", "warning")
def dcm4che_name(survey: Survey) -> Iterator[Hit]:
    """dcm4che cannot read an entry by this name."""
    for name in (schema.DEVICE, schema.AE, schema.CONNECTION):
        for entry in survey.entries(name):
            if character := dcm4che.unreadable_character(entry):
                yield Hit(
                    _subject(entry),
                    f"dcm4che cannot read {describe(entry)}, because of the {character!r} in its name.",
                    entry.dn,
                )
            elif (expected := mapping.name_for(entry.dn.parent, entry)).rdn and expected != entry.dn:
                yield Hit(
                    _subject(entry), f"dcm4che looks for {describe(entry)} as {expected.rdn_text}.", entry.dn
                )
