"""Rules about AE titles and the registry."""

import re
from collections.abc import Iterator
from functools import partial

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.directory.edits import registry
from dcmconf.directory.reads import queries
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import ANY_TITLE, squeeze
from dcmconf.tree import schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.rules import value_fault

# What products and toolkits call themselves until somebody tells them otherwise.
_DEFAULTS = frozenset(
    """AE AET AE_TITLE AETITLE ANY-SCP ANY-SCU ANY_SCP CONQUESTSRV1 DCM4CHEE DCMQRSCP DEFAULT DICOM
    DICOM_SCP DICOM_SCU DICOM_STORAGE ECHOSCU FINDSCU GETSCU HOROS LOCAL MERGE_STORE_SCP MERGE_STORE_SCU
    MOVESCU ORTHANC OSIRIX PYNETDICOM RADIANT SCP SCU STORESCP STORESCU STORE_SCP STORE_SCU TEST
    WEASIS_AE""".split()
)


def _holders(survey: Survey) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    for ae in survey.entries(schema.AE):
        for title in dict.fromkeys(queries.titles_of(ae)):
            found.setdefault(title, []).append(ae)
    found.pop(ANY_TITLE, None)
    return found


def _registered(survey: Survey) -> dict[str, Entry]:
    entries = survey.entries(schema.RESERVATION)
    return {
        squeeze(entry.text(schema.TITLE)): entry
        for entry in entries
        if entry.dn.parent == survey.layout.registry
    }


@rule("duplicate-title", "error")
def duplicate_title(survey: Survey) -> Iterator[Hit]:
    """Several AEs have one title."""
    for title, aes in _holders(survey).items():
        if len(aes) > 1:
            yield Hit(
                title,
                f"AE title {title!r} is used by {', '.join(sorted(repr(ae.dn.parent.name) for ae in aes))}.",
                aes[-1].dn,
            )


@rule("unregistered-title", "error")
def unregistered_title(survey: Survey) -> Iterator[Hit]:
    """An AE's title is not in the registry, so another client may take it."""
    registered = _registered(survey)
    for ae in survey.entries(schema.AE):
        if (title := ae.text(schema.TITLE)) and title != ANY_TITLE and squeeze(title) not in registered:
            hit = Hit(title, f"AE title {title!r} of {ae.dn.parent.name!r} is not in the registry.", ae.dn)
            sound = not value_fault(schema.TITLE, ae.get(schema.TITLE))
            yield (
                hit._replace(fix="Register it.", repair=partial(registry.register, title=title))
                if sound
                else hit
            )


@rule("unused-reservation", "warning")
def unused_reservation(survey: Survey) -> Iterator[Hit]:
    """A title is reserved, and no AE has it."""
    holders = _holders(survey)
    for title, entry in _registered(survey).items():
        if title not in holders:
            yield Hit(title, f"AE title {title!r} is reserved, but no AE has it.", entry.dn)


@rule("title-case-clash", "warning")
def title_case_clash(survey: Survey) -> Iterator[Hit]:
    """Titles differ only in case, which many devices ignore."""
    spellings: dict[str, list[str]] = {}
    for title in sorted({*_holders(survey), *_registered(survey)}):
        spellings.setdefault(title.upper(), []).append(title)
    for titles in spellings.values():
        if len(titles) > 1:
            yield Hit(titles[0], f"The titles {' and '.join(map(repr, titles))} differ only in case.")


@rule("default-title", "warning")
def default_title(survey: Survey) -> Iterator[Hit]:
    """A title is a product's default, which the next installation will bring along too."""
    for title, aes in _holders(survey).items():
        if title.upper() in _DEFAULTS:
            yield Hit(
                title, f"AE title {title!r} of {aes[0].dn.parent.name!r} is a vendor's default.", aes[0].dn
            )


@rule("title-pattern", "warning")
def title_pattern(survey: Survey) -> Iterator[Hit]:
    """A title does not match the site's naming pattern, if one is set."""
    try:
        pattern = re.compile(survey.title_pattern or ".*", re.DOTALL)
    except re.error as error:
        raise InvalidInputError(
            f"The title pattern {survey.title_pattern!r} is no regular expression: {error}."
        ) from None
    for title, aes in _holders(survey).items():
        if not pattern.fullmatch(title):
            yield Hit(
                title, f"AE title {title!r} does not match the site's pattern {pattern.pattern}.", aes[0].dn
            )
