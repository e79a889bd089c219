"""Replicas ignore a change that is dated before one that they have, so a writer's clock must not go back."""

import re
import shutil
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from dcmconf import files
from dcmconf.engine.lease import version_at
from dcmconf.errors import ConflictError
from dcmconf.model.values import duration

if TYPE_CHECKING:
    from dcmconf.server.process import Slapd

TOLERANCE = 5.0  # seconds; so little is waited out
_VERSION = re.compile(r"^(?:entry|context)CSN: (\d{14}\.\d{6})Z", re.MULTILINE)


def time_of(version: str) -> datetime:
    return datetime.strptime(version[:21], "%Y%m%d%H%M%S.%f").replace(tzinfo=UTC)


def _ahead(slapd: "Slapd") -> float:
    """By how much the latest change lies in the future. After a crash only the entries themselves tell."""
    if not (slapd.folder.data / "data.mdb").exists():
        return 0.0
    now = version_at(datetime.now(UTC))
    later = slapd.tool("cat", "-n", "1", "-a", f"(|(entryCSN>={now})(contextCSN>={now}))")
    return (time_of(max([now, *_VERSION.findall(later)])) - datetime.now(UTC)).total_seconds()


def require_later_than_last_change(slapd: "Slapd") -> None:
    if (ahead := _ahead(slapd)) > TOLERANCE:
        raise ConflictError(
            f"This machine's clock is {duration(ahead)} behind the server's latest change, and replicas "
            "would miss every change until then. Set the clock right, or wait. If it was wrong before, "
            "run 'dcmconf server start --reset-clock', and then copy each replica anew."
        )
    time.sleep(max(ahead, 0.0))


def reset(slapd: "Slapd") -> bool:
    """Date what lies in the future as now. Returns whether anything did."""
    folder = slapd.folder
    if slapd.pid():
        raise ConflictError(f"The server in {folder.path} is running. Stop it first.")
    slapd.configure()
    if folder.load().replica_of or _ahead(slapd) <= TOLERANCE:
        return False
    dump, now = folder.path / "redated.ldif", version_at(datetime.now(UTC)).encode()
    earlier = folder.path / f"data.before-{datetime.now():%Y%m%d-%H%M%S}"
    slapd.tool("cat", "-n", "1", "-l", dump)
    with dump.open("rb") as lines, files.replacing(dump) as redated:
        for line in lines:
            name, _, value = line.partition(b": ")
            future = name in (b"entryCSN", b"contextCSN") and value > now
            redated.write(b"%s: %s\n" % (name, now) if future else line)
    folder.data.rename(earlier)
    try:
        slapd.fill(1, dump)
    except BaseException:
        shutil.rmtree(folder.data, ignore_errors=True)
        earlier.rename(folder.data)
        raise
    shutil.rmtree(earlier)
    folder.logged_since.unlink(missing_ok=True)
    return True
