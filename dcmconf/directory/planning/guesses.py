"""Free text that holds a name as a word. It may or may not mean it, so a plan lists it and leaves it."""

import re
from collections.abc import Collection, Iterator

from dcmconf.directory.planning.draft import Draft
from dcmconf.model.values import ANY_TITLE
from dcmconf.store.base import Scope
from dcmconf.tree import dcm4che, references, schema, secrets
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Present
from dcmconf.tree.layout import describe


def as_word(texts: Collection[str]) -> re.Pattern[str]:
    longest_first = "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))
    return re.compile(rf"(?<![^\W_])(?:{longest_first})(?![^\W_])")


def note(draft: Draft, names: Collection[str], within: DN | None = None) -> None:
    """Looks at all text in archives, and elsewhere at vendors' attributes."""
    if not (names := set(names) - {ANY_TITLE, ""}):
        return
    archives = [entry.dn for entry in draft.archives()]
    draft.load(archives)
    entries = draft.after.subtree(within) if within else list(draft.after)
    if archives and not (within or draft.is_whole):
        found = draft.store.search(
            draft.layout.devices, Scope.SUBTREE, AnyOf(references.VENDORS, Present("dcmProperty"))
        )
        entries += [entry for entry in found if entry.dn not in draft.before]
    word, in_full = as_word(names), {*archives, *(each.dn for each in entries if each.is_a(dcm4che.ARCHIVE))}
    for entry in sorted(entries, key=lambda each: each.dn.key):
        if (device := draft.layout.device_of(entry.dn)) and not entry.is_a(schema.CAPABILITY):
            hits = [
                f"{attribute} {value[:200]!r}"
                for attribute, value in _free_text(entry, standard_too=device in in_full)
                if word.search(value) and word.search(_without_titles(entry, attribute, value))
            ]
            if hits:
                draft.notes.append(f"The old name remains as a word in {describe(entry)}: {', '.join(hits)}.")


def _free_text(entry: Entry, *, standard_too: bool) -> Iterator[tuple[str, str]]:
    for attribute, values in sorted(entry.attributes.items()):
        kind = schema.kind_of(attribute)
        if attribute.lower() == "dcmwebserviceclass":  # Its fixed terms begin with the product's name.
            continue
        if kind is None or (
            standard_too and kind == "text" and attribute not in ("objectClass", schema.DEVICE_NAME)
        ):
            for value in values:
                if not secrets.is_secret_value(attribute, value) and not (b"," in value and DN.read(value)):
                    yield attribute, value.decode(errors="replace")


def _without_titles(entry: Entry, attribute: str, value: str) -> str:
    """What is known to be a title is no guess."""
    alone = Entry(entry.dn, {"objectClass": entry.get("objectClass"), attribute: (value.encode(),)})
    titles = {each.name: "-" for each in references.mentions(alone) if each.name.kind == "title"}
    return references.followed(alone, titles).text(attribute)
