"""A flat list of AEs, as spreadsheets, other systems' host tables and DNS give it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dcmconf.model.answers import Endpoint


class Address(NamedTuple):
    host: str
    port: int | None
    tls: bool | None = None  # None: the source does not say.
    mac: str | None = None
    ip: str | None = None  # beside a host's name
    suites: tuple[str, ...] | None = None


@dataclass
class Row:
    """One AE; with no address, a reserved title. `device` and `ae` hold fields of the model, already valid.

    `name` is the device's. A `label` is only a name to give the device if the AE is new.
    """

    place: str
    title: str
    addresses: list[Address] = field(default_factory=list)
    name: str | None = None
    label: str | None = None
    device: dict[str, Any] = field(default_factory=dict)
    ae: dict[str, Any] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)  # the device's own
    is_struck: bool = False
    heading: str = ""  # the last one above it
    site: str | None = None  # for a device that has no institution
    listed: dict[str, dict[str, Any]] = field(default_factory=dict)  # another system's names and settings
    placeholders: set[str] = field(default_factory=set)  # the columns with a 'TBD' or the like
    is_on_retired_sheet: bool = False
    retires_device: bool = False  # The table has another column for whether the AE is installed.

    @property
    def is_retired(self) -> bool:
        return self.device.get("installed") is False


@dataclass
class Route:
    """`addresses` are those of the called AE."""

    place: str
    calling: str
    called: str
    services: list[str]
    addresses: list[Address]
    fields: dict[str, str]


class Memory(NamedTuple):
    """What a workbook held when it was exported, and the headings that it still has."""

    directory: str
    rows: list[Row]
    columns: set[str]


@dataclass
class Listing:
    """`could_list(title, endpoints)` is false for AEs whose absence from this format means nothing."""

    rows: list[Row] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    could_list: Callable[[str, list[Endpoint]], bool] | None = None
    routes: list[Route] = field(default_factory=list)
    memory: Memory | None = None
    spared: set[str] = field(default_factory=set)  # Titles that pruning leaves, though no row has them.
    system: str | None = None  # whose list of peers it is
    skipped: set[str] = field(default_factory=set)  # Titles whose rows are not imported.

    def note_own(self, file: str, titles: list[str]) -> None:
        """A system's configuration names its own titles, but not the host that it runs on."""
        listed = {row.title for row in self.rows}
        self.notes += [
            f"{file}: its own title {title!r} is not imported, since the file gives no host for it."
            for title in titles
            if title not in listed
        ]
