"""Keeps a replica off the network until its first copy is whole. Before that it would deny what exists."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from typing import NoReturn

from dcmconf.errors import ConflictError, UnreachableError
from dcmconf.server.process import Slapd
from dcmconf.settings import Settings
from dcmconf.store.ldap import LdapStore

WAIT = 10.0  # seconds, after which `start` leaves the copying to the background


def is_due(slapd: Slapd) -> bool:
    return bool(slapd.folder.load().replica_of) and not slapd.folder.copied.exists()


def _is_whole(slapd: Slapd) -> bool:
    try:
        LdapStore(Settings(url=slapd.folder.ldapi.server)).close()
    except UnreachableError:
        return False
    return True


def _copy(slapd: Slapd, seconds: float) -> bool:
    """Whether it has become whole while the server ran off the network."""
    deadline = time.monotonic() + seconds
    while not _is_whole(slapd):
        if time.monotonic() > deadline or not slapd.pid():
            return False
        time.sleep(0.1)
    return True


def _note_whole(slapd: Slapd) -> None:
    slapd.stop()
    with contextlib.suppress(OSError):
        slapd.folder.copied.touch(0o600)


def start(slapd: Slapd) -> bool:
    """As `Slapd.start`. A replica that is still copying goes on the network by itself, later."""
    if not is_due(slapd):
        return slapd.start()
    if not slapd.start(network=False):
        return False
    if _copy(slapd, WAIT):
        _note_whole(slapd)
        return slapd.start()
    with open(slapd.folder.log, "ab") as log:
        subprocess.Popen(
            [sys.executable, "-m", __name__, slapd.folder.path, slapd.openldap.slapd],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            env={name: value for name, value in os.environ.items() if not name.startswith("DCMCONF_")},
        )
    return True


def run(slapd: Slapd) -> NoReturn:
    """As `Slapd.run`."""
    if is_due(slapd) and slapd.start(network=False):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            whole = _copy(slapd, float("inf"))
        except KeyboardInterrupt:
            slapd.stop()
            sys.exit(0)
        if not whole:
            raise ConflictError(
                f"slapd has stopped before its first copy was whole (see {slapd.folder.log})."
            )
        _note_whole(slapd)
    slapd.run()


if __name__ == "__main__":
    from pathlib import Path

    from dcmconf.server.binaries import OpenLdap
    from dcmconf.server.folder import Folder

    server = Slapd(Folder(sys.argv[1]), OpenLdap(Path(sys.argv[2])))
    if _copy(server, float("inf")):
        _note_whole(server)
        server.start()
