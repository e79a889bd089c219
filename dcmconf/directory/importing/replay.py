"""Plays LDIF records on a draft as a server would, except that what is so already is no error."""

from itertools import groupby

from dcmconf.directory.planning.draft import Draft
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, raise_all
from dcmconf.formats.ldif_reader import Record
from dcmconf.formats.source import Source
from dcmconf.tree import schema, secrets
from dcmconf.tree.change import Modification
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry, match_key, missing_from
from dcmconf.tree.layout import describe, misplacement

# dcm4che creates these apart from its devices, so its exports lack them.
_DCM4CHE_REGISTRIES = {
    "unique hl7 application names registry": "hl7UniqueApplicationNamesRegistryRoot",
    "unique web application names registry": "dcmUniqueWebAppNamesRegistryRoot",
}


class _Player:
    """With `overwrite`, whatever is in a record's way gives way, which shows where the file leads."""

    def __init__(
        self, draft: Draft, source: Source, records: list[Record], exact: bool, overwrite: bool
    ) -> None:
        self.draft, self.source, self.exact, self.overwrite = draft, source, exact, overwrite
        self.seen: dict[DN, Record] = {}
        self.leaving = {
            record.entry.dn: record.line for record in records if record.kind in ("delete", "rename")
        }

    def leaves_later(self, dn: DN, line: int) -> bool:
        """On a second run, an entry is missing because a later record of the first took it away."""
        return self.overwrite and any(
            self.leaving.get(dn.ancestor(depth), 0) > line for depth in range(dn.depth + 1)
        )

    def play(self, record: Record) -> None:
        current = self.draft.get(record.entry.dn)
        if record.kind in ("content", "add"):
            current = self.draft.or_anew(current)
        if record.kind != "delete":
            self.draft.finished(record.entry)
        if record.kind in ("content", "add"):
            self._add(record, current)
        elif record.kind == "delete":
            self._delete(record, current)
        elif current is None:
            done = record.new_dn is not None and (
                self.draft.get(record.new_dn) or self.leaves_later(record.new_dn, record.line)
            )
            if not done and not self.leaves_later(record.entry.dn, record.line):
                raise InvalidInputError(f"There is no entry {record.entry.dn}.")
            self._note(record, f"There is no {record.entry.dn.rdn_text}; taken as done already.")
        elif record.new_dn:
            self._rename(record, current, record.new_dn)
        else:
            for modification in record.modifications:
                current = self._modify(record, current, modification)
            self.draft.put(current)

    def _note(self, record: Record, text: str) -> None:
        self.draft.notes.append(f"{self.source.at(record.line)}: {text}")

    def _parent(self, entry: Entry) -> None:
        dn, layout = entry.dn.parent, self.draft.layout
        if entry.dn == layout.root:
            return
        if not (parent := self.draft.get(dn)) and dn.parent == layout.root:
            known = {each.dn: each for each in layout.containers()}
            if dn in known or dn.name.lower() in _DCM4CHE_REGISTRIES:
                parent = self.draft.put(known.get(dn) or Entry.new(dn, _DCM4CHE_REGISTRIES[dn.name.lower()]))
        if not parent or not dn.within(layout.root):
            raise InvalidInputError(
                f"The parent of {describe(entry)} is neither in the file nor in the DICOM tree: {dn}."
            )
        if fault := misplacement(entry, parent):
            raise InvalidInputError(fault)

    def _add(self, record: Record, current: Entry | None) -> None:
        entry = record.entry
        if (
            record.kind == "content"
            and (first := self.seen.setdefault(entry.dn, record)) is not record
            and first.entry.differences(entry)
        ):
            raise InvalidInputError(
                f"The {describe(entry)} is on line {first.line} already, with other values."
            )
        if current is None:
            if self.draft.get(entry.dn.parent) or not self.leaves_later(entry.dn.parent, record.line):
                self._parent(entry)
                self.draft.put(entry)
        elif current.attributes == entry.attributes:
            return
        elif self.exact or (record.kind == "add" and self.overwrite):
            self._put_with_secrets(record, current, Entry(current.dn, entry.attributes))
        elif record.kind == "content":
            classes = current.get("objectClass")
            classes += missing_from("objectClass", entry.get("objectClass"), classes)
            self._put_with_secrets(
                record, current, current.updated({**entry.attributes, "objectClass": classes})
            )
        elif differing := [
            name for name in entry.attributes if missing_from(name, entry.get(name), current.get(name))
        ]:
            raise ConflictError(
                f"The {describe(current)} exists already, with another {', '.join(differing)}."
            )

    def _put_with_secrets(self, record: Record, current: Entry, entry: Entry) -> None:
        if kept := secrets.kept_from(current, entry):
            self._note(
                record, f"The {describe(entry)} keeps the secrets that the file lacks: {', '.join(kept)}."
            )
        self.draft.put(entry.updated(kept))

    def _delete(self, record: Record, current: Entry | None) -> None:
        if current is None:
            self._note(record, f"There is no {record.entry.dn.rdn_text} to delete.")
            return
        if current.dn.depth <= self.draft.layout.root.depth + 1:
            self.draft.load_all()
        if current.dn in (entry.dn for entry in self.draft.layout.containers()):
            raise InvalidInputError(
                f"The {describe(current)} is part of the standard's tree and cannot be deleted."
            )
        if not (record.with_subtree or self.overwrite) and (
            children := self.draft.after.children(current.dn)
        ):
            raise ConflictError(
                f"The {describe(current)} cannot be deleted while it has {describe(children[0])}."
            )
        self.draft.remove(current.dn)

    def _rename(self, record: Record, current: Entry, new: DN) -> None:
        if new != current.dn and (
            new.within(current.dn) or current.dn.depth <= self.draft.layout.root.depth + 1
        ):
            raise InvalidInputError(f"The {describe(current)} cannot move to {new}.")
        if new != current.dn and (other := self.draft.get(new)):
            if not self.overwrite:
                raise ConflictError(f"There is a {describe(other)} already.")
            self.draft.remove(new)
        self._parent(current.renamed(new))
        self.draft.move(current.dn, new, record.keep_old_rdn)

    def _modify(self, record: Record, entry: Entry, modification: Modification) -> Entry:
        operation, name, given = modification
        values = entry.get(name)
        present = {match_key(name, value) for value in values}
        if operation == "add":
            given = (*values, *(value for value in given if match_key(name, value) not in present))
            if len(given) > 1 and values and name in schema.KNOWN and schema.KNOWN[name].single:
                if not self.overwrite:
                    raise ConflictError(
                        f"The {describe(entry)} has {name} {entry.text(name)!r} already, and it "
                        "takes one value."
                    )
                given = given[-1:]
        elif operation == "delete":
            gone = {match_key(name, value) for value in given}
            if gone - present or not values:
                rest = "its other values stay" if present - gone else "taken as done already"
                self._note(record, f"The {describe(entry)} has no such value of {name} to delete; {rest}.")
            given = tuple(value for value in values if gone and match_key(name, value) not in gone)
        elif operation == "increment":
            raise InvalidInputError("'increment' is not supported: it could not be run twice. Use 'replace'.")
        return entry.updated({name: given})


def _play_all(
    draft: Draft, source: Source, records: list[Record], exact: bool, overwrite: bool
) -> list[tuple[str, bool]]:
    """The faults, each with whether it is a conflict."""
    player, faults = _Player(draft, source, records, exact, overwrite), []
    for adding, group in groupby(records, lambda record: record.kind in ("content", "add")):
        for record in sorted(group, key=lambda record: record.entry.dn.depth) if adding else group:
            try:
                player.play(record)
            except DcmconfError as error:
                faults.append(
                    (record.line, f"{source.at(record.line)}: {error}", isinstance(error, ConflictError))
                )
    return [fault[1:] for fault in sorted(faults)]


def replay(
    draft: Draft, source: Source, records: list[Record], problems: list[str], *, exact: bool
) -> list[str]:
    """Adds to `problems`, and returns the conflicts with the directory."""
    notes = list(draft.notes)
    faults = _play_all(draft, source, records, exact, overwrite=False)
    if faults and not problems and any(record.kind != "content" for record in records):
        trial = draft.restarted()
        if not _play_all(trial, source, records, exact, overwrite=True) and not trial.changes():
            draft.restart()
            draft.notes = [*notes, f"The directory is already as {source.name} would leave it."]
            return []
    # After an unreadable record its children would all be reported as orphans.
    problems += [
        text for text, conflict in faults if not conflict and not (problems and "The parent of" in text)
    ]
    return [text for text, conflict in faults if conflict]


def refuse(draft: Draft, conflicts: list[str]) -> None:
    if conflicts:
        raise_all([*conflicts, *draft.clashes(draft.changes())], "nothing was written", ConflictError)
