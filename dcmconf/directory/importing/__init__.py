"""Maintain LDAP Server (H.1.4.4): files of any format into a draft."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict, Unpack

from dcmconf.directory.planning import consequences
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.planning.plan import Purpose
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.formats import catalog
from dcmconf.formats.source import Source
from dcmconf.tree import schema
from dcmconf.tree.layout import describe

PRUNE_FLOOR, PRUNE_PERCENT = 10, 30


class ImportOptions(TypedDict, total=False):
    format: str | None
    encoding: str | None
    prune: bool
    force: bool
    other_site: bool
    standard_only: bool
    allow_outside_files: bool
    columns: Mapping[str, str]
    sheet: str | None
    all_sheets: bool
    corrections: Mapping[str, Sequence[str] | None]
    skip_invalid: bool


def opened(file: str | Path | Source, options: ImportOptions) -> tuple[Source, str]:
    if unknown := options.keys() - ImportOptions.__annotations__.keys():
        raise InvalidInputError(f"An import has no option {sorted(unknown)[0]!r}.")
    source = file if isinstance(file, Source) else Source.open(file, options.get("encoding"))
    if not source.data.strip():
        raise InvalidInputError(f"{source.name} is empty.")
    named = options.get("format")
    return source, catalog.parse_name(named, reading=True) if named else catalog.detect(source)


def import_file(draft: Draft, file: str | Path | Source, **options: Unpack[ImportOptions]) -> Purpose:
    """Merge a file: what it names is set, the rest stays. With `prune`, make the directory equal to it."""
    source, kind = draft.input("file", lambda: opened(file, options))
    once = load(draft, source, kind, options)
    if options.get("prune") and not options.get("force"):
        devices = draft.before.children(draft.layout.devices, schema.DEVICE)
        going = sum(entry.dn not in draft.after for entry in devices)
        if len(devices) >= PRUNE_FLOOR and going * 100 > len(devices) * PRUNE_PERCENT:
            raise ConflictError(
                f"Pruning would delete {going} of {len(devices)} devices, more than {PRUNE_PERCENT}%. "
                f"If {source.name} really is the whole site, say --force."
            )
    return Purpose(f"Import {Path(source.name).name}", once)


def load(draft: Draft, source: Source, kind: str, options: ImportOptions, *, comparing: bool = False) -> str:
    """When `comparing`, a file of changes is not refused for pruning, and differing devices are no clash.

    Returns the file's digest, if running it a second time would do something else.
    """
    from dcmconf.directory.importing import entries, rows, site

    prune, other_site = options.get("prune", False), options.get("other_site", False)
    if prune and other_site:
        raise InvalidInputError("Another site's file is merged; it cannot be pruned to.")
    once, draft.forced = "", comparing or options.get("force", False)
    if kind == "ldif":
        once = entries.load(
            draft,
            source,
            prune=prune,
            comparing=comparing,
            outside_files=options.get("allow_outside_files", False),
            other_site=other_site,
            force=comparing or options.get("force", False),
        )
    elif kind in ("yaml", "json", "dcm4chee"):
        site.load(draft, source, kind, prune=prune, other_site=other_site)
    else:
        listing = rows.read(source, kind, options)
        if options.get("force") or comparing:
            listing.memory = None
        if comparing:  # What another system calls its peers is no difference.
            listing.system = None
        rows.load(
            draft,
            listing,
            prune=prune,
            skip_invalid=options.get("skip_invalid", False),
            other_site=other_site,
        )
    draft.notes += source.notes or ()
    if options.get("standard_only"):
        entries.drop_what_cannot_be_held(draft)
    if comparing:
        consequences.register_names(draft)
    for entry, dn in draft.loose_ends():
        draft.notes.append(
            f"{draft.place(entry)}The {describe(entry)} refers to {dn.name!r} of {dn.parent.name!r}, which "
            "does not exist."
        )
    return once
