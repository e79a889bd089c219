"""From settings to a store."""

import contextlib
import threading
from collections.abc import Callable
from pathlib import Path

from dcmconf import files
from dcmconf.errors import InvalidInputError, StalePlanError, UnreachableError
from dcmconf.settings import Settings
from dcmconf.store.base import CONTAINERS, NoRootError, Scope, Store, choose_root
from dcmconf.store.binds import FailedBinds
from dcmconf.store.url import is_file
from dcmconf.tree import schema
from dcmconf.tree.change import Add
from dcmconf.tree.dn import DN, EMPTY
from dcmconf.tree.entry import Entry
from dcmconf.tree.layout import DEFAULT_BASE, Layout, base_entry


def open_store(settings: Settings, binds: FailedBinds | None = None) -> Store:
    """The store that the settings lead to. Finding none is an error: an empty one never stands in."""
    if settings.url and is_file(settings.url):
        return _open_file(settings.url)
    from dcmconf.store.ldap import LdapStore

    try:
        return LdapStore(settings, binds)
    except UnreachableError:
        if settings.url or not settings.fallback_url or not is_file(settings.fallback_url):
            raise
    return _open_file(settings.fallback_url)


def open_ahead(settings: Settings) -> Callable[[], Store]:
    """Begins to sign in to a server, which takes it a while, and returns the function that waits for that."""
    if not settings.url or is_file(settings.url):
        return lambda: open_store(settings)
    from dcmconf.store.ldap import LdapStore

    outcome: list[Store | Exception] = []

    def connect() -> None:
        try:
            outcome.append(LdapStore(settings))
        except Exception as error:
            outcome.append(error)

    def wait() -> Store:
        thread.join()
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]

    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    return wait


def _open_file(path: str) -> Store:
    from dcmconf.store.file import FileStore

    store = FileStore(Path(path))
    _ = store.layout  # Fail now, as a server would, and not at the first use.
    return store


def _missing(present: list[Entry], base: DN, url: str) -> list[Entry]:
    try:
        layout = Layout.at(choose_root(present, url).dn, present)
    except NoRootError:
        layout = Layout.under(base)
    return [entry for entry in layout.containers() if entry.dn not in {each.dn for each in present}]


def initialize(settings: Settings, base: DN | None, dry_run: bool = False) -> list[Add]:
    """Create whichever of the three top entries, and of the base entry above them, are missing."""
    assert settings.url
    if not is_file(settings.url):
        return _initialize_server(settings, base, dry_run)
    from dcmconf.store.file import FileStore

    store = FileStore(Path(settings.url))
    with contextlib.ExitStack() as stack:
        if not dry_run:
            files.private_folder(store.path.parent)
            stack.enter_context(store.transaction())
        present = store.search(EMPTY, Scope.SUBTREE, CONTAINERS) if store.path.exists() else []
        entries = _missing(present, base or DN.parse(DEFAULT_BASE), store.url)
        if entries and entries[0].is_a(schema.ROOT) and (parent := entries[0].dn.parent).depth:
            entries[:0] = [] if store.path.exists() and store.read([parent]) else [base_entry(parent)]
        changes = [Add(entry) for entry in entries]
        if changes and not dry_run:
            store.write(changes)
        return changes


def _initialize_server(settings: Settings, base: DN | None, dry_run: bool) -> list[Add]:
    from dataclasses import replace

    from dcmconf.store import locate, refusals, roots, search

    candidate = locate.configured(settings.url)[0]
    url = replace(candidate.url, base=base) if base else candidate.url
    try:
        with contextlib.closing(locate.sign_in(replace(candidate, url=url), settings)) as session:
            roots.recognise(session)
            subschema = search.subschema(session)
            if subschema and schema.ROOT.lower() not in subschema.classes:
                option = f" --for {session.dialect.key}" if session.dialect.key else ""
                raise InvalidInputError(
                    f"{url.server} lacks the DICOM schema. "
                    f"Load what 'dcmconf schema{option}' prints into it, then run this again."
                )
            present = roots.containers(session)
            bases = [url.base] if url.base.depth else session.dialect.contexts()
            if not present and len(bases) != 1:
                raise InvalidInputError(
                    f"Choose where on {url.server} to start, with --base-dn:", map(str, bases)
                )
            entries = _missing(present, bases[0], str(url))
            if not present and not search.search(
                session, entries[0].dn.parent, Scope.BASE, attributes=["1.1"]
            ):
                entries.insert(0, base_entry(entries[0].dn.parent))
            changes = [Add(entry) for entry in entries]
            for change in [] if dry_run else changes:
                session.send(request := session.write_request(change))
                if (result := session.results([request])[0]).code not in (0, 68):
                    error = refusals.refusal(session, change, result)
                    if isinstance(error, StalePlanError) or "no global superior" in result.message:
                        raise InvalidInputError(
                            f"{url.server} has no place for {change.dn}; check the base DN."
                        )
                    raise error
            return changes
    except UnreachableError as error:
        raise UnreachableError(f"Cannot reach {url.server}: {error}.") from None
