"""Who is asking. Every operation runs under that person's own bind, so the server's rules and audit apply."""

import contextlib
import hashlib
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from starlette.exceptions import HTTPException

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import DcmconfError, DeniedError, NotFoundError
from dcmconf.formats.sheet import Sheet
from dcmconf.formats.source import Source
from dcmconf.model.selection import Selection
from dcmconf.server import roster
from dcmconf.settings import Settings
from dcmconf.store import roots
from dcmconf.store.binds import FailedBinds
from dcmconf.store.ldap import LdapStore
from dcmconf.store.url import is_file
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import Layout
from dcmconf.web.kept import Kept

T = TypeVar("T")
IDLE_SECONDS, LIFETIME_SECONDS = 30 * 60, 12 * 3600
MAX_SESSIONS, MAX_PLANS = 1000, 5
FAILURE_WINDOW, FAILURES_PER_ACCOUNT, FAILURES_PER_CLIENT = 300, 5, 30


@dataclass(frozen=True)
class Login:
    name: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Typed:
    """A form as it was sent, so that going back to its `address` shows it so again."""

    address: str
    values: dict[str, Any]
    snapshot: str


@dataclass
class Pending:
    """A plan that has been shown and awaits its confirmation."""

    plan: Plan
    then: str
    back: str
    typed: Typed | None = None
    applied: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class Upload:
    """A file that is being imported. It is kept, so that no error costs a second upload."""

    source: Source
    options: dict[str, Any] = field(default_factory=dict)
    is_workbook: bool = False
    sheets: list[Sheet] | None = None
    key: str = field(default_factory=secrets.token_urlsafe)


def _put(latest: OrderedDict[str, T], item: T) -> str:
    """Returns its key, which cannot be guessed."""
    latest[key := secrets.token_urlsafe(12)] = item
    while len(latest) > MAX_PLANS:
        latest.popitem(last=False)
    return key


@dataclass
class Session:
    """Held in memory only; the cookie is just its key."""

    login: Login
    role: str | None
    csrf: str = field(default_factory=lambda: secrets.token_urlsafe(24))
    started: float = field(default_factory=time.monotonic)
    used: float = field(default_factory=time.monotonic)
    plans: OrderedDict[str, Pending] = field(default_factory=OrderedDict)
    pattern: str | None = None  # of a server that dcmconf runs
    notice: str | None = None
    upload: Upload | None = None
    undoable: int | None = None
    selections: OrderedDict[str, Selection] = field(default_factory=OrderedDict)

    def choose(self, selection: Selection) -> str:
        """What was ticked in a list is kept for the form that follows."""
        return _put(self.selections, selection)

    def chosen(self, key: str) -> Selection:
        if key not in self.selections:
            raise NotFoundError("That selection has expired. Tick the rows again.")
        return self.selections[key]

    def hold(self, pending: Pending) -> str:
        return _put(self.plans, pending)

    def typed_at(self, address: str) -> Typed | None:
        sent = [each for each in list(self.plans.values()) if each.typed and each.typed.address == address]
        return sent[-1].typed if sent and not sent[-1].applied else None

    @property
    def expired(self) -> bool:
        return time.monotonic() > min(self.used + IDLE_SECONDS, self.started + LIFETIME_SECONDS)


def same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class Gate:
    def __init__(
        self, settings: Settings, admins: Sequence[str] = (), metrics_token: str | None = None
    ) -> None:
        self._own, self.metrics_token = settings, metrics_token
        self._admins = {DN.parse(each) if "=" in each else each.lower() for each in admins}
        self._file = Directory(settings) if settings.url and is_file(settings.url) else None
        self.token = secrets.token_urlsafe(24) if self._file else None
        self.kept = Kept()
        self._own_binds = FailedBinds()
        self._accounts: DN | None = None
        self._sessions: dict[str, Session] = {}
        self._failures: dict[str, list[tuple[float, str]]] = {}
        self._guard = threading.Lock()
        self._turns = [threading.Lock() for _ in range(64)]

    @contextlib.contextmanager
    def as_console(self) -> Iterator[Directory]:
        """The console's own settings serve to find the directory and for metrics, never for a visitor."""
        own = self._own if self._own.secret() else replace(self._own, bind_dn=None)
        with (
            contextlib.nullcontext(self._file)
            if self._file
            else Directory(replace(own, fallback_url=self._fallback), self._own_binds) as directory
        ):
            yield directory

    @property
    def settings(self) -> Settings:
        return self._own

    @property
    def _fallback(self) -> str | None:
        """A file checks no passwords, so it must not stand in for a server here."""
        return None if is_file(self._own.fallback_url or "") else self._own.fallback_url

    def healthy(self) -> bool:
        try:
            with self.as_console() as directory:
                return bool(directory.root)
        except DeniedError:
            return True  # It answers.
        except DcmconfError:
            return False

    def _account(self, name: str) -> DN | str:
        """A name that is no DN is left to the server: user@domain, for one."""
        if "=" in name:
            return DN.parse(name)
        if "@" in name or "\\" in name:
            return name.lower()
        if self._accounts is None:
            with contextlib.suppress(DeniedError), self.as_console() as directory:
                if isinstance(directory._store, LdapStore) and not directory._store.has_own_account_names:
                    self._accounts = Layout.at(DN.parse(directory.root)).accounts
        return self._accounts.child("cn", name) if self._accounts else name.lower()

    def _connect(self, login: Login) -> Directory:
        if not login.name.strip() or not login.password:
            raise DeniedError("Give an account and its password.")
        account = self._account(login.name.strip())
        key = account.key if isinstance(account, DN) else account
        # Each account has a history of its own, so that nobody sees or undoes another's changes.
        home = self._own.folder("data") / "web" / hashlib.sha256(key.encode()).hexdigest()[:16]
        return Directory(
            replace(
                self._own,
                bind_dn=str(account),
                password=login.password,
                password_file=None,
                client_cert=None,
                client_key=None,
                fallback_url=self._fallback,
                history=home,
                identity_user=None,
                identity_type=None,
                identity_secret=None,
                identity_file=None,
            )
        )

    @contextlib.contextmanager
    def directory(self, login: Login, client: str | None = None) -> Iterator[Directory]:
        """With `client`, the login is unproven, and failures from that address count against the limits."""
        with self.counted(client, login.name) if client else contextlib.nullcontext():
            if self.token and not same(login.password, self.token):
                raise HTTPException(401, "That is not the token that 'dcmconf web' printed when it started.")
            try:
                directory = self._file or self._connect(login)
            except DeniedError as error:
                raise HTTPException(
                    401, "Wrong account or password." if "wrong password" in str(error) else str(error)
                ) from None
        with contextlib.nullcontext() if self._file else directory:
            yield directory

    @contextlib.contextmanager
    def counted(self, client: str, name: str) -> Iterator[None]:
        account = (DN.read(name.encode(errors="replace")) or DN((("cn", name),), None)).name.strip().lower()
        account = account.rpartition("\\")[2].partition("@")[0]
        with self._turns[hash(client) % len(self._turns)]:  # One at a time, or a burst would pass the limit.
            with self._guard:
                since = time.monotonic() - FAILURE_WINDOW
                self._failures = {
                    key: kept
                    for key, each in self._failures.items()
                    if (kept := [one for one in each if one[0] > since])
                }
                recent = [who for _, who in self._failures.get(client, ())]
            if len(recent) >= FAILURES_PER_CLIENT or recent.count(account) >= FAILURES_PER_ACCOUNT:
                raise HTTPException(
                    429,
                    f"Too many failed sign-ins. Try again in {FAILURE_WINDOW // 60} minutes.",
                    {"Retry-After": str(FAILURE_WINDOW)},
                )
            try:
                yield
            except HTTPException:
                with self._guard:
                    self._failures.setdefault(client, []).append((time.monotonic(), account))
                raise

    def role(self, directory: Directory, login: Login) -> str | None:
        """None where the server is not one that dcmconf runs, and so does not say."""
        if self._file or (dn := self._account(login.name.strip())) in self._admins:
            return "admin"
        return None if isinstance(dn, str) else roster.role_of(directory._store, dn)

    def require_admin(self, directory: Directory, login: Login, to: str = "probe") -> None:
        if self.role(directory, login) != "admin":
            raise DeniedError(f"Only admins may {to}.")

    def sign_in(self, login: Login, client: str) -> str:
        with self.directory(login, client) as directory:
            session = Session(login, self.role(directory, login))
            if isinstance(directory._store, LdapStore):
                session.pattern = directory._store.ask(roots.security_pattern)
        with self._guard:
            living = [(key, each) for key, each in self._sessions.items() if not each.expired]
            self._sessions = dict(living[1 - MAX_SESSIONS :])
            self._sessions[key := secrets.token_urlsafe(32)] = session
        return key

    def session(self, key: str | None) -> Session | None:
        if not (session := self._sessions.get(key or "")) or session.expired:
            self.sign_out(key)
            return None
        session.used = time.monotonic()
        return session

    def sign_out(self, key: str | None) -> None:
        with self._guard:
            self._sessions.pop(key or "", None)
