"""A plan: the ordered changes of one write, to be shown, saved as LDIF, or applied."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypedDict

from dcmconf.formats.ldif_writer import format_changes
from dcmconf.model.base import described
from dcmconf.model.site import SiteSettings
from dcmconf.model.values import count
from dcmconf.store.base import Store
from dcmconf.tree import mapping, schema, secrets
from dcmconf.tree.change import Add, Change, Delete, Modify, Rename, subject
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import describe
from dcmconf.tree.tree import Tree

Action = Literal["add", "delete", "modify", "rename"]
ACTIONS: dict[type, Action] = {Add: "add", Delete: "delete", Modify: "modify", Rename: "rename"}
_SIGNS = {"add": "+", "delete": "-", "modify": "~", "rename": ">"}
SCREEN = 24  # lines
_VERBS: dict[Action, str] = {"delete": "delete", "modify": "change", "rename": "rename", "add": "add"}
_KINDS = {
    schema.DEVICE: ("device", "devices"),
    schema.AE: ("AE", "AEs"),
    schema.CONNECTION: ("connection", "connections"),
    schema.CAPABILITY: ("capability", "capabilities"),
    schema.RESERVATION: ("title", "titles"),
}
_OTHER = ("other entry", "other entries")
_SWITCH = {"TRUE": "yes", "FALSE": "no"}
_ROOM = set(schema.EXTENDS)
_FIELDS = {
    **{
        binding.attribute: binding.field
        for model in (*mapping.OBJECT_CLASS, SiteSettings)
        for binding in mapping.bindings(model)
    },
    schema.CONNECTION_REFERENCE: "connections",
    schema.WORKSHEET: "worksheet",
}
_LABELS = {
    **{
        field: field.replace("_", " ").replace("tls", "TLS").replace("sop", "SOP")
        for field in _FIELDS.values()
    },
    **{
        field: about.label[0].lower() + about.label[1:] if about.label[1].islower() else about.label
        for model in (*mapping.OBJECT_CLASS, SiteSettings)
        for field, (about, _) in described(model).items()
    },
    "dn": "name",
    "objectClass": "classes",
}


class FieldChange(TypedDict):
    field: str
    old: list[str]
    new: list[str]


class PlannedChange(TypedDict):
    action: Action
    subject: str
    dn: str
    fields: list[FieldChange]


class Purpose(NamedTuple):
    """What an edit says of itself, where a summary is not all."""

    summary: str
    once: str = ""  # Identifies a file of changes that would do something else if it were run again.
    undoes: int | None = None  # in this machine's history
    undoes_plan: str = ""  # in the server's log

    @property
    def is_undo(self) -> bool:
        return self.undoes is not None or bool(self.undoes_plan)


@dataclass(frozen=True)
class Work:
    """What applying a plan takes. Not part of the public interface."""

    changes: Sequence[Change] = ()
    identity: str = ""
    before: Tree = field(default_factory=Tree)
    after: Tree = field(default_factory=Tree)
    purpose: Purpose = field(default_factory=lambda: Purpose(""))
    again: "Callable[[Store], Plan] | None" = None
    """Makes the plan anew, on the directory as it is then."""


@dataclass(frozen=True)
class Plan:
    """`titles` are those that the plan gives out; `notes` are things to know about it."""

    summary: str
    titles: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    work: Work = field(default_factory=Work, repr=False)

    def __len__(self) -> int:
        return len(self.work.changes)

    @property
    def destructive(self) -> bool:
        """Whether it deletes a device or an AE."""
        deleted = (change.entry for change in self.work.changes if isinstance(change, Delete))
        return any(entry.is_a(schema.DEVICE) or entry.is_a(schema.AE) for entry in deleted)

    @property
    def changes(self) -> list[PlannedChange]:
        return [
            PlannedChange(
                action=ACTIONS[type(each)],
                subject=describe(subject(each)),
                dn=str(each.dn),
                fields=fields_of(each),
            )
            for each in self.work.changes
        ]

    def as_json(self, *, applied: bool) -> dict[str, object]:
        """The form that the command line and the HTTP API give."""
        return {
            "summary": self.summary,
            "applied": applied,
            "titles": self.titles,
            "notes": self.notes,
            "changes": self.changes,
        }

    def to_ldif(self) -> str:
        return format_changes(self.work.changes, self.summary).decode()

    def lines(self, *, labelled: bool = False) -> list[str]:
        """One line per change, for people. Long runs of capabilities are counted and not listed.

        Past a screenful, deletions and changes to existing devices come first. With `labelled`, fields are
        called as forms call them, and not as JSON does.
        """
        lines = self._lines(self.work.changes, labelled)
        if len(lines) > SCREEN:
            return self._lines(sorted(self.work.changes, key=self._rank), labelled)
        return lines

    def _rank(self, change: Change) -> int:
        if not isinstance(change, Add):
            return 0 if isinstance(change, Delete) else 1
        above = (self.work.before.get(change.dn.ancestor(depth)) for depth in range(change.dn.depth))
        return 1 if any(entry and entry.is_a(schema.DEVICE) for entry in above) else 2

    def overview(self) -> list[str]:
        """Counts by kind, for a plan of more than a screen."""
        if len(self) <= SCREEN or len(self._lines(self.work.changes)) <= SCREEN:
            return []
        counts = Counter((ACTIONS[type(each)], _kind(subject(each))) for each in self.work.changes)
        return [
            f"To {verb}: " + ", ".join(count(counts[action, kind], *kind) for kind in kinds) + "."
            for action, verb in _VERBS.items()
            if (kinds := [kind for kind in (*_KINDS.values(), _OTHER) if counts[action, kind]])
        ]

    @staticmethod
    def _lines(changes: Sequence[Change], labelled: bool = False) -> list[str]:
        crowds = Counter(_crowd(change) for change in changes)
        lines = []
        for change in changes:
            sign, crowd = _SIGNS[ACTIONS[type(change)]], _crowd(change)
            if crowd is None or 0 < crowds[crowd] <= 3:
                lines.append(f"{sign} {describe(subject(change))}{_detail(change, labelled)}")
            elif crowds[crowd]:
                lines.append(
                    f"{sign} {count(crowds[crowd], 'capability', 'capabilities')} of "
                    f"{change.dn.parent.name!r}"
                )
                crowds[crowd] = 0
        return lines

    def __str__(self) -> str:
        return "\n".join([*self.overview(), *self.lines()]) or "No changes."


def _kind(entry: Entry) -> tuple[str, str]:
    return next((kind for name, kind in _KINDS.items() if entry.is_a(name)), _OTHER)


def _crowd(change: Change) -> tuple[type, DN] | None:
    whole = isinstance(change, Add | Delete) and change.entry.is_a(schema.CAPABILITY)
    return (type(change), change.dn.parent) if whole else None


def _shown(attribute: str, value: bytes) -> str:
    if secrets.is_secret_value(attribute, value):
        return "(hidden)"
    if attribute == schema.WORKSHEET:
        from dcmconf.model.worksheets import Record

        record = Record.read(value.decode(errors="replace"))
        return f"entered by {record.by} at {record.time}" if record.by else "to be entered"
    if (
        schema.kind_of(attribute) == "binary"
        or not value.decode(errors="replace").translate(dict.fromkeys(b"\r\n\t")).isprintable()
    ):
        return f"({count(len(value), 'byte')})"
    if attribute == schema.CONNECTION_REFERENCE and (dn := DN.read(value)):
        return f"{dn.name} of {dn.parent.name}"
    if schema.kind_of(attribute) == "oid":
        from dcmconf.model import uids

        return uids.name(value.decode(errors="replace"))
    return value.decode(errors="replace")


def field_changes(before: Entry, after: Entry) -> list[FieldChange]:
    """What differs, in the model's words and without secrets."""
    return [
        FieldChange(
            field=_FIELDS.get(name, name),
            old=[_shown(name, value) for value in before.get(name)],
            new=[_shown(name, value) for value in after.get(name)],
        )
        for name in before.differences(after)
        if name != "objectClass" or (before.attributes and after.attributes)
    ]


def fields_of(change: Change) -> list[FieldChange]:
    if isinstance(change, Modify):
        return field_changes(change.before, change.after)
    if isinstance(change, Rename):
        return [FieldChange(field="dn", old=[str(change.dn)], new=[str(change.to)])]
    nothing = Entry(change.dn, {})
    return (
        field_changes(nothing, change.entry)
        if isinstance(change, Add)
        else field_changes(change.entry, nothing)
    )


def in_words(changes: list[FieldChange], *, labelled: bool = False) -> str:
    """With `labelled`, fields are called as forms call them."""

    def listed(values: list[str]) -> str:
        return ", ".join(repr(value[:200]) for value in values) or "(none)"

    def one(field: str, old: list[str], new: list[str]) -> str:
        if labelled:
            field = _LABELS.get(field, field)
            old, new = ([_SWITCH.get(value, value) for value in each] for each in (old, new))
        gained, lost = (
            [value for value in new if value not in old],
            [value for value in old if value not in new],
        )
        if len(lost) == len(old) or not (gained or lost):
            return f"{field} {listed(old)} -> {listed(new)}"
        moves = [
            f"{verb} {listed(values)}" for verb, values in (("gains", gained), ("loses", lost)) if values
        ]
        return f"{field} {' and '.join(moves)}"

    # The extension's classes only make room for a field, which is listed too.
    said = [
        each
        for each in changes
        if not {*each["old"]} ^ {*each["new"]} <= _ROOM or each["field"] != "objectClass"
    ]
    return "; ".join(one(**each) for each in said or changes)


def _detail(change: Change, labelled: bool) -> str:
    if isinstance(change, Modify):
        return ": " + in_words(fields_of(change), labelled=labelled)
    if isinstance(change, Rename):
        return f" becomes {change.to.name!r}" + (
            f" of {change.to.parent.name!r}" * (change.to.parent != change.dn.parent)
        )
    if change.entry.is_a(schema.CONNECTION):
        connection = mapping.read_connection(change.entry)
        return f": {connection.address}" + " (TLS)" * connection.tls
    return ""
