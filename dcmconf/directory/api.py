"""The Directory: every read and write that dcmconf offers, over either store."""

import contextlib
import copy
import functools
import gc
import hashlib
import inspect
import random
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Concatenate, ParamSpec, Self, TypeVar, Unpack

from dcmconf import settings as configuration
from dcmconf.directory import checks, importing
from dcmconf.directory.edits import (
    advertising,
    aes,
    capabilities,
    certificates,
    connections,
    devices,
    enrolment,
    registry,
    undo,
)
from dcmconf.directory.executor import Executor, Progress
from dcmconf.directory.logs import server_log
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.planning.plan import Plan, Work
from dcmconf.directory.reads import exporting, queries
from dcmconf.engine.history import HistoryEntry, Journal
from dcmconf.errors import StalePlanError
from dcmconf.formats.source import Source
from dcmconf.model import links, matching
from dcmconf.settings import Options, Settings
from dcmconf.store.base import Store
from dcmconf.store.opening import open_store

P = ParamSpec("P")
R = TypeVar("R")
_ATTEMPTS = 100


@contextlib.contextmanager
def _in_bulk() -> Iterator[None]:
    """A large answer has many objects and no cycles; looking for some would double its cost."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _read(query: Callable[Concatenate[Store, P], R]) -> Callable[Concatenate["Directory", P], R]:
    @functools.wraps(query)
    def method(directory: "Directory", /, *args: P.args, **kwargs: P.kwargs) -> R:
        with _in_bulk():
            return query(directory._store, *args, **kwargs)

    return method


def _write(edit: Callable[Concatenate[Draft, P], str]) -> Callable[Concatenate["Directory", P], Plan]:
    @functools.wraps(edit)
    def method(directory: "Directory", /, *args: P.args, **kwargs: P.kwargs) -> Plan:
        return directory._carry_out(lambda draft: edit(draft, *args, **kwargs), (edit.__name__, args, kwargs))

    method.__signature__ = inspect.signature(edit).replace(return_annotation=Plan)  # type: ignore[attr-defined]
    return method


class Directory:
    """A connection to one DICOM configuration. Threads may share it.

    Every write makes a Plan, applies it and returns it; on the view that `dry_run()` gives, it only
    makes it. `progress(done, total)` is called after each entry written. `confirm(plan)` is called
    before a plan that deletes a device or an AE, and stops it by raising.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._store = open_store(settings)
        self._dry = False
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

    device = _read(queries.device)
    device_of = _read(queries.device_of)
    resolve = _read(queries.resolve)
    startup = _read(queries.startup)
    titles = _read(registry.titles)
    reservation = _read(registry.lookup)
    next_title = _read(registry.next_free)
    export = _read(exporting.export)
    services = _read(advertising.offered)
    compare_services = _read(advertising.compare)
    server_history = _read(server_log.changes)

    provision = _write(devices.provision)
    add_device = _write(devices.add_device)
    set_device = _write(devices.set_device)
    replace_device = _write(devices.replace_device)
    rename_device = _write(devices.rename_device)
    clone_device = _write(devices.clone_device)
    remove_device = _write(devices.remove_device)
    add_ae = _write(aes.add_ae)
    set_ae = _write(aes.set_ae)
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
    fix = _write(checks.fix)

    add_certificate = _write(certificates.add)
    authorize = _write(certificates.authorize)
    remove_certificate = _write(certificates.remove)

    # Last, because from here on these names hide the modules.
    aes = _read(queries.aes)
    certificates = _read(certificates.listing)
    devices = _read(queries.devices)

    @_in_bulk()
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
        return Plan(f"Compare with {source.name}", notes=draft.notes, work=Work(draft.changes()))

    def _party(self, title: str) -> links.Party:
        device = self.device_of(title)
        return links.Party(device, device.ae(title))

    def match(self, calling: str, called: str, *, sop_classes: Sequence[str] = ()) -> matching.Match:
        """Whether one AE can talk to another, and what is missing."""
        return matching.match(self._party(calling), self._party(called), sop_classes)

    def impact(self, title: str) -> links.Impact:
        """Who is affected if an AE moves or goes."""
        return links.impact(links.parties(self.devices(capabilities=False)), self._party(title))

    def reserve_title(self, title: str | None = None, *, template: str | None = None) -> str:
        """Like `reserve`, but returns the title."""
        return self.reserve(title, template=template).titles[0]

    def history(self) -> list[HistoryEntry]:
        """The plans applied from this machine, newest first."""
        return list(self._journal.entries())

    def undo(self, number: int | None = None) -> Plan:
        """Revert one entry of the history; by default the latest that still stands."""
        plan = self._carry_out(lambda draft: undo.undo(draft, self._journal, number), ("undo", number))
        if not self._dry and not len(plan):
            undo.dismiss(self._journal, plan.work.undoes)
        return plan

    def dry_run(self) -> Self:
        """A view whose writes return their plans without applying them."""
        view = copy.copy(self)
        view._dry = True
        return view

    def apply(self, plan: Plan) -> Plan:
        """Apply a plan made earlier. Raises StalePlanError if what it touches has changed since."""
        if len(plan) and not self._dry:
            with self._store.transaction():
                self._executor.recover()
                self._executor.require_fresh(plan)
                self._execute(plan, "")
        return plan

    @property
    def _journal(self) -> Journal:
        return Journal(self._settings.history_folder, self._store.identity)

    @property
    def _executor(self) -> Executor:
        return Executor(self._store, self._journal, self._settings.user, self.progress)

    def _execute(self, plan: Plan, request: str) -> None:
        if not self._settings.audit_url:
            return self._executor.apply(plan, request)
        from dcmconf.directory.logs import syslog

        # A bad address stops the write, while that is still possible.
        syslog.collector(self._settings.audit_url)
        self._executor.apply(plan, request)
        return syslog.report_plan(self._settings, self.url, plan)

    @_in_bulk()
    def _plan(self, edit: Callable[[Draft], str]) -> Plan:
        draft = Draft(self._store)
        plan = draft.plan(edit(draft))
        if len(plan) and (earlier := self._executor.repeats(plan)):
            return Plan(plan.summary, notes=[f"It was applied as change {earlier.id}, which still stands."])
        return plan

    def _carry_out(self, edit: Callable[[Draft], str], call: object) -> Plan:
        if self._dry:
            return self._plan(edit)
        request = hashlib.sha256(repr(call).encode(errors="replace")).hexdigest()
        with self._store.transaction():
            for record in self._executor.recover():
                if record.state == "applied" and record.request == request:
                    return Plan(record.summary, record.titles)
            failed: list[str] = []
            while len(plan := self._plan(edit)) and not (plan.destructive and self.confirm):
                try:
                    self._execute(plan, request)
                    return plan
                except StalePlanError:
                    # Someone was quicker. Planning again keeps both changes, or names the real conflict.
                    failed.append(plan.to_ldif())
                    if len(failed) == _ATTEMPTS or failed.count(failed[-1]) == 4:
                        raise
                    time.sleep(random.uniform(0, 0.02 * min(len(failed), 10)))
        if len(plan) and self.confirm:
            self.confirm(plan)
        return self.apply(plan)


def connect(url: str | Path | None = None, **options: Unpack[Options]) -> Directory:
    """Open the directory at `url`, or the one that the environment, the settings file or DNS names."""
    return Directory(configuration.load(url, **options))
