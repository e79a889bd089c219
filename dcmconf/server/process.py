"""Starts and stops a folder's slapd, and runs OpenLDAP's offline tools on it."""

import contextlib
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn
from urllib.parse import quote

from dcmconf import files
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, UnreachableError
from dcmconf.formats import ldif_reader
from dcmconf.formats.source import Source
from dcmconf.model.values import address
from dcmconf.server import clock_guard, config, remote
from dcmconf.server.binaries import OpenLdap
from dcmconf.server.folder import Folder
from dcmconf.settings import Settings
from dcmconf.store.ldap import LdapStore

_WAIT = 60  # seconds


def _complaint(output: str) -> str:
    """What slapd or a tool said, without time stamps and farewells."""
    lines = [
        re.sub(r"^[0-9a-f]{8}\.[0-9a-f]+ (0x[0-9a-f]+ )?", "", line).strip() for line in output.splitlines()
    ]
    noise = re.compile(r"\$OpenLDAP|Maintainers|slapd stopped|nothing to destroy|bad configuration file|^$")
    return " ".join([line for line in lines if not noise.search(line)][-3:])


class Slapd:
    def __init__(self, folder: Folder, openldap: OpenLdap) -> None:
        self.folder = folder
        self.openldap = openldap

    def pid(self) -> int | None:
        """The server's process, if it runs. The file may be stale, or on a full disk missing."""
        with contextlib.suppress(OSError, ValueError):
            if self._is_ours(pid := int(self.folder.pid_file.read_text())):
                return pid
        if sys.platform == "linux":
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
                probe.settimeout(1)
                probe.connect(str(self.folder.socket))
                pid = struct.unpack("3i", probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
                return int(pid) if self._is_ours(pid) else None
        return None

    def _is_ours(self, pid: int) -> bool:
        if Path("/proc/self").exists():
            command = Path(f"/proc/{pid}/cmdline").read_bytes()
        else:
            command = subprocess.run(
                ["ps", "-ww", "-o", "command=", "-p", str(pid)], capture_output=True
            ).stdout
        return os.fsencode(self.folder.config) in command

    def _note_pid(self, pid: int) -> None:
        with contextlib.suppress(DcmconfError):
            files.write_bytes(self.folder.pid_file, b"%d\n" % pid)

    def configure(self, map_size: int | None = None, *, indexing: bool = False) -> None:
        for path in (self.folder.data, self.folder.audit, self.folder.schemas):
            files.private_folder(path)
        host_index = config.has_host_index(self.folder) or indexing
        config.write(self.folder, self.folder.load(), self.openldap, map_size, host_index=host_index)

    def _index_hosts(self) -> None:
        """The server does without where that fails, as on a full disk."""
        with contextlib.suppress(DcmconfError, OSError):
            self.configure(indexing=True)
            if (self.folder.data / "data.mdb").exists():
                self.tool("index", "-n", "1", config.HOST)
            self.folder.indexed.touch(0o600)

    def tool(self, name: str, *arguments: str | Path) -> str:
        command = [self.openldap.slapd, "-T", name, "-f", self.folder.config, *arguments]
        done = subprocess.run(
            command,
            env=self.openldap.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            umask=0o077,
        )
        if done.returncode:
            raise InvalidInputError(f"slap{name} failed: {_complaint(done.stderr)}")
        return done.stdout

    def fill(self, database: int, ldif: Path) -> None:
        """Load a database offline, and remove the LDIF."""
        # Quick mode stretches the file to the whole map, which a copy of the folder would then fill.
        size = min(self.folder.load().max_bytes, 4 * files.MEGABYTE + 16 * ldif.stat().st_size)
        self.configure(size, indexing=database == 1)
        # Not -w: together with -q it uses freed memory. slapd works out the contextCSN when it starts.
        self.tool("add", "-n", str(database), "-q", "-l", ldif)
        if database == 1:
            self.folder.indexed.touch(0o600)
        self.configure()
        ldif.unlink()

    @property
    def _environment(self) -> dict[str, str]:
        environment = {**self.openldap.environment, **remote.CLIENT_TIMEOUTS}
        del environment["LDAPNOINIT"]  # That would void them.
        return environment

    def take_up_site_directory(self) -> bool:
        """From a replica's own copy. Returns whether a running server has to start anew for it."""
        if not (self.folder.data / "data.mdb").exists():
            return False
        place = quote(str(remote.place(self.folder.load())))
        found = ldif_reader.read(Source("slapcat", self.tool("cat", "-H", f"ldap:///{place}").encode()))
        return bool(found) and remote.write_files(self.folder, remote.SiteDirectory.of(found[0].entry))

    def restart(self) -> None:
        """If it runs."""
        if self.stop():
            self.start()

    def _command(self, network: bool) -> list[str]:
        settings = self.folder.load()
        urls = [url for host in settings.listen for url in settings.urls(host)] if network else []
        for url in urls:
            try:
                socket.create_server(
                    (url.host, url.port), family=socket.AF_INET6 if ":" in url.host else socket.AF_INET
                ).close()
            except OSError as error:
                raise ConflictError(
                    f"Cannot listen on {address(url.host, url.port)}: "
                    f"{os.strerror(error.errno or 0).lower()}. "
                    f"Change the port or address in {self.folder.settings_file}."
                ) from None
        if not config.has_host_index(self.folder):
            self._index_hosts()
        self.configure()
        if settings.replica_of:
            self.take_up_site_directory()
        else:
            clock_guard.require_later_than_last_change(self)
            with contextlib.suppress(OSError):
                if not self.folder.logged_since.exists():
                    self.folder.logged_since.touch(0o600)
        listeners = " ".join(url.server for url in (*urls, self.folder.ldapi))
        return [str(self.openldap.slapd), "-f", str(self.folder.config), "-h", listeners, "-d", "none"]

    @contextlib.contextmanager
    def _exclusive(self) -> Iterator[None]:
        import filelock

        self.folder.load()
        with filelock.FileLock(self.folder.path / "start.lock"):
            yield

    def start(self, network: bool = True) -> bool:
        """Returns once the server answers; False if it was running already."""
        with self._exclusive():
            if self.pid():
                return False
            command = self._command(network)
            with open(self.folder.log, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as log:
                offset = log.tell()
                child = subprocess.Popen(
                    command,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                    cwd=self.folder.path,
                    umask=0o077,
                )
            threading.Thread(
                target=child.wait, daemon=True
            ).start()  # Leaves no zombie in a long-lived parent.
            self._note_pid(child.pid)
            deadline = time.monotonic() + _WAIT
            while not self._listens():
                if child.returncode is not None or time.monotonic() > deadline:
                    child.kill()
                    said = _complaint(self.folder.log.read_bytes()[offset:].decode(errors="replace"))
                    raise InvalidInputError(f"slapd did not start: {said} (see {self.folder.log})")
                time.sleep(0.01)
            return True

    def _listens(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.folder.socket)) == 0

    def run(self) -> NoReturn:
        """Become the server, for a supervisor such as systemd."""
        with self._exclusive():
            if pid := self.pid():
                raise ConflictError(f"The server in {self.folder.path} is running already (process {pid}).")
            command = self._command(network=True)
            self._note_pid(os.getpid())
        os.umask(0o077)
        os.execve(command[0], command, self._environment)

    def stop(self) -> bool:
        """Returns once the server has gone; False if it was not running."""
        if not (pid := self.pid()):
            self.folder.load()
            return False
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)
        deadline = time.monotonic() + _WAIT
        while self.pid():
            if time.monotonic() > deadline:
                raise UnreachableError(f"slapd (process {pid}) has not stopped after {_WAIT} seconds.")
            time.sleep(0.01)
        self.folder.pid_file.unlink(missing_ok=True)
        return True

    @contextlib.contextmanager
    def reachable(self) -> Iterator[Settings]:
        """Settings for the local socket. A stopped server runs meanwhile, off the network."""
        started = self.start(network=False)
        try:
            yield Settings(url=self.folder.ldapi.server, timeout=_WAIT, home=self.folder.path)
        finally:
            if started:
                self.stop()

    @contextlib.contextmanager
    def local(self) -> Iterator[LdapStore]:
        with self.reachable() as settings, contextlib.closing(LdapStore(settings)) as store:
            yield store
