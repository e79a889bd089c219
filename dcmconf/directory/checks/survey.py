"""What the rules look at, and what they report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from dcmconf.directory.planning.draft import Draft
from dcmconf.engine.recovery import PendingWrite
from dcmconf.model import links
from dcmconf.model.base import Model
from dcmconf.model.machines import Machine, machines
from dcmconf.model.objects import Device
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import Layout
from dcmconf.tree.rules import Inspector
from dcmconf.tree.tree import Tree

Severity = Literal["error", "warning"]


class Finding(Model):
    """`subject` is a title, a device's name or a DN. `fix` says what `--fix` would do, if anything."""

    rule: str
    severity: Severity
    subject: str
    message: str
    device: str | None = None
    fix: str | None = None
    place: str | None = None


class Hit(NamedTuple):
    subject: str
    message: str
    dn: DN | None = None
    fix: str | None = None
    repair: Callable[[Draft], object] | None = None


@dataclass
class Survey:
    """A `partial` one is of a file that holds only some of a site.

    `outside` looks up entries beyond the tree.
    """

    tree: Tree
    layout: Layout
    outside: Callable[[list[DN]], list[Entry]] | None = None
    partial: bool = False
    title_pattern: str | None = None
    pending: Sequence[PendingWrite] = ()
    is_shared: bool = False  # with other machines

    def entries(self, object_class: str) -> list[Entry]:
        return self._by_class.get(object_class.lower(), [])

    @cached_property
    def _by_class(self) -> dict[str, list[Entry]]:
        found: dict[str, list[Entry]] = {}
        for entry in self.tree:
            for name in entry.classes:
                found.setdefault(name, []).append(entry)
        return found

    @cached_property
    def devices(self) -> list[tuple[DN, Device]]:
        """Without their capabilities, which are most of the entries."""
        outline = Tree(
            entry for name in (schema.DEVICE, schema.CONNECTION, schema.AE) for entry in self.entries(name)
        )
        return [(entry.dn, mapping.read_device(outline, entry)) for entry in self.entries(schema.DEVICE)]

    @cached_property
    def machines(self) -> list[Machine]:
        return machines(device for _, device in self.devices)

    @cached_property
    def parties(self) -> dict[str, links.Party]:
        return links.parties(device for _, device in self.devices)

    @cached_property
    def faults(self) -> list[tuple[Entry, str, str]]:
        inspector = Inspector()
        return [
            (entry, attribute, fault) for entry in self.tree for attribute, fault in inspector.faults(entry)
        ]


class Rule(NamedTuple):
    severity: Severity
    meaning: str
    find: Callable[[Survey], Iterator[Hit]]


RULES: dict[str, Rule] = {}
Finder = Callable[[Survey], Iterator[Hit]]


def rule(name: str, severity: Severity) -> Callable[[Finder], Finder]:
    """Lists a function as a rule. Its docstring says what a finding means; its name never changes."""

    def register(find: Finder) -> Finder:
        RULES[name] = Rule(severity, find.__doc__ or "", find)
        return find

    return register
