"""The Directory: every read and write that dcmconf offers, over either store."""

import copy
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from dcmconf import settings as configuration
from dcmconf.directory import checks, importing
from dcmconf.directory.edits import (
    advertising,
    aes,
    bulk,
    capabilities,
    certificates,
    cloning,
    connections,
    devices,
    enrolment,
    registry,
    site,
    swapping,
    undo,
)
from dcmconf.directory.edits import worksheets as confirming
from dcmconf.directory.logs import server_log
from dcmconf.directory.planning.draft import Draft, Edit
from dcmconf.directory.planning.plan import Plan, Purpose, Work
from dcmconf.directory.reads import exporting, inventory, one_device, relations, startup, worksheets
from dcmconf.directory.writing.writer import Progress, Writer
from dcmconf.engine import recovery
from dcmconf.engine.history import History, HistoryEntry
from dcmconf.engine.recovery import PendingWrite, Recovery
from dcmconf.formats.source import Source
from dcmconf.model.answers import Resolution
from dcmconf.model.selection import Selection
from dcmconf.settings import Options, Settings
from dcmconf.store.base import Store
from dcmconf.store.binds import FailedBinds
from dcmconf.store.opening import open_store
from dcmconf.tree.dn import DN

P = ParamSpec("P")
R = TypeVar("R")


def _read(query: Callable[Concatenate[Store, P], R]) -> Callable[Concatenate["Directory", P], R]:
    @functools.wraps(query)
    def method(directory: "Directory", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return query(directory._store, *args, **kwargs)

    return method


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(_copied, value))
    return list(value) if isinstance(value, Iterator) else value


def _write(
    edit: Callable[Concatenate[Draft, P], str | Purpose],
) -> Callable[Concatenate["Directory", P], Plan]:
    @functools.wraps(edit)
    def method(directory: "Directory", /, *args: P.args, **kwargs: P.kwargs) -> Plan:
        # The plan is made again when it is applied, by which time the caller may have reused its lists.
        kept, named = _copied(args), _copied(kwargs)
        return directory._carry_out(lambda draft: edit(draft, *kept, **named), edit.__name__, args, kwargs)

    method.__signature__ = inspect.signature(edit).replace(return_annotation=Plan)  # type: ignore[attr-defined]
    return method


class Directory:
    """A connection to one DICOM configuration. Threads may share it.

    Every write makes a Plan, applies it and returns it; on the view that `dry_run()` gives, it only
    makes it. `progress(done, total)` is called after each entry written. `confirm(plan)` is called
    before a plan that deletes a device or an AE, and stops it by raising.
    """

    def __init__(self, settings: Settings, binds: FailedBinds | None = None) -> None:
        self._settings = settings
        self._store = open_store(settings, binds)
        self._dry = False
        self._places: dict[str, Sequence[DN]] = {}
        self.progress: Progress | None = None
        self.confirm: Callable[[Plan], None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._store.close()

    @property
    def url(self) -> str:
        """The server, or the file, in use now."""
        return self._store.url

    @property
    def root(self) -> str:
        """The DN of the configuration root."""
        return str(self._store.layout.root)

    @property
    def identity(self) -> str:
        """Equal for every way of reaching one directory, replicas included."""
        return self._store.identity

    device = _read(one_device.device)
    device_of = _read(one_device.device_of)
    titles = _read(registry.titles)
    reservation = _read(registry.lookup)
    next_title = _read(registry.next_free)
    match = _read(relations.match)
    impact = _read(relations.impact)
    network = _read(relations.network)
    worksheet = _read(worksheets.worksheet)
    export = _read(exporting.export)
    services = _read(advertising.offered)
    compare_services = _read(advertising.compare)
    server_history = _read(server_log.changes)
    server_plans = _read(server_log.plans)

    provision = _write(devices.provision)
    add_device = _write(devices.add_device)
    set_device = _write(devices.set_device)
    set_devices = _write(bulk.set_devices)
    swap_device = _write(swapping.swap_device)
    replace_device = _write(devices.replace_device)
    rename_device = _write(devices.rename_device)
    clone_device = _write(cloning.clone_device)
    remove_device = _write(devices.remove_device)
    add_ae = _write(aes.add_ae)
    set_ae = _write(aes.set_ae)
    set_aes = _write(bulk.set_aes)
    rename_ae = _write(aes.rename_ae)
    remove_ae = _write(aes.remove_ae)
    add_connection = _write(connections.add_connection)
    set_connection = _write(connections.set_connection)
    remove_connection = _write(connections.remove_connection)
    add_capabilities = _write(capabilities.add_capabilities)
    set_capabilities = _write(capabilities.set_capabilities)
    remove_capabilities = _write(capabilities.remove_capabilities)
    reserve = _write(registry.reserve)
    release_title = _write(registry.release)
    import_file = _write(importing.import_file)
    register = _write(enrolment.register)
    add_services = _write(advertising.adopt)
    set_site = _write(site.set_site)
    fix = _write(checks.fix)

    add_certificate = _write(certificates.add)
    authorize = _write(certificates.authorize)
    remove_certificate = _write(certificates.remove)

    # Last, because from here on these names hide the modules.
    aes = _read(inventory.aes)
    certificates = _read(certificates.listing)
    devices = _read(inventory.devices)
    site = _read(site.site)
    startup = _read(startup.startup)
    worksheets = _read(worksheets.worksheets)

    def resolve(self, title: str) -> Resolution:
        """The endpoints at which an AE can be called. Having none is a NotFoundError that says why."""
        return startup.resolve(self._store, title, self._places)

    def check(self, *, ignore: Sequence[str] = (), title_pattern: str | None = None) -> list[checks.Finding]:
        """Errors first.

        `ignore` holds names of rules, or `rule:subject`, beside those that the settings silence.
        """
        settings = self._settings
        return checks.check(
            self._store,
            ignore=[*settings.ignore_rules, *ignore],
            title_pattern=title_pattern or settings.title_pattern,
        )

    def diff(self, file: str | Path | Source, **options: Unpack[importing.ImportOptions]) -> Plan:
        """The plan that makes the directory equal to the file; with `prune=False`, to what it names."""
        draft = Draft(self._store)
        source, kind = importing.opened(file, options)
        importing.load(draft, source, kind, {"prune": True, **options}, comparing=True)
        plan = Plan(f"Compare with {source.name}", notes=draft.notes, work=Work(draft.changes()))
        return self._noting_pending(plan)

    def reserve_title(self, title: str | None = None, *, template: str | None = None) -> str:
        """Like `reserve`, but returns the title."""
        return self.reserve(title, template=template).titles[0]

    def confirm_worksheet(self, name: str, *, code: str | None = None, by: str | None = None) -> Plan:
        """Record that its values have been entered at the device. `by` is this account, unless given.

        With the `code` of the worksheet that was followed, it is refused if the values have changed since.
        """
        return self._confirm({name: code}, None, by or self._person)

    def confirm_worksheets(
        self,
        where: Selection | None = None,
        *,
        codes: Mapping[str, str] | None = None,
        by: str | None = None,
    ) -> Plan:
        """Confirm those in `codes`, by device, and those due that `where` chooses; by default all due."""
        everything: Selection | None = {"name": "*"} if codes is None else None
        return self._confirm(codes or {}, everything if where is None else where, by or self._person)

    _confirm = _write(confirming.confirm)

    @property
    def _person(self) -> str:
        user = self._settings.user
        return dn.name if "=" in user and (dn := DN.read(user.encode())) else user

    def history(self) -> list[HistoryEntry]:
        """The plans applied from this machine, newest first."""
        return list(self._history.entries())

    def undo(self, number: int | str | None = None) -> Plan:
        """Revert an entry of `history`, by default the latest that stands; or one of `server_plans`."""
        if isinstance(number, str) and not number.isdecimal():
            identifier = number
            return self._carry_out(
                lambda draft: undo.undo_logged(draft, self._history, identifier), "undo", number
            )
        entry = None if number is None else int(number)
        plan = self._carry_out(lambda draft: undo.undo(draft, self._history, entry), "undo", entry)
        if not self._dry and not len(plan):
            undo.dismiss(self._history, plan.work.purpose.undoes)
        return plan

    def pending(self) -> list[PendingWrite]:
        """The writes that are under way, or were cut off and await their settling."""
        return recovery.pending(self._store)

    def recover(self, *, abandon: bool = False) -> list[Recovery]:
        """Finish, or else take back, the writes that were cut off. Every other write does so first, too.

        With `abandon`, one that cannot be settled is given up as it stands.
        """
        return [] if self._dry else self._writer().recover(abandon=abandon)

    def dry_run(self) -> Self:
        """A view whose writes return their plans without applying them."""
        view = copy.copy(self)
        view._dry = True
        return view

    def apply(self, plan: Plan) -> Plan:
        """Apply a plan made earlier. Raises StalePlanError if making it now would give another."""
        return self._writer().apply(plan) if len(plan) and not self._dry else plan

    @property
    def _history(self) -> History:
        return History(self._settings.history_folder, self._store.identity)

    def _writer(self, request: str = "") -> Writer:
        return Writer(self._store, self._settings, self.progress, request)

    def _carry_out(self, edit: Edit, name: str, *arguments: object) -> Plan:
        if self._dry:
            return self._noting_pending(self._writer().plan(edit))
        request = hashlib.sha256(repr((name, *arguments)).encode(errors="replace")).hexdigest()
        return self._writer(request).carry_out(edit, name.replace("_", " "), self.confirm)

    def _noting_pending(self, plan: Plan) -> Plan:
        plan.notes.extend(
            f"A write is pending ({each}), so this plan may be out of date."
            for each in self.pending()
            if each.steps
        )
        return plan


def connect(url: str | Path | None = None, **options: Unpack[Options]) -> Directory:
    """Open the directory at `url`, or the one that the environment, the settings file or DNS names."""
    return Directory(configuration.load(url, **options))
