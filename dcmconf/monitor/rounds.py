"""The rounds of probes."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from filelock import FileLock

from dcmconf import settings as configuration
from dcmconf.directory.api import Directory
from dcmconf.directory.reads import relations
from dcmconf.errors import DcmconfError, InvalidInputError, UnreachableError
from dcmconf.model.values import address, parse_duration
from dcmconf.monitor import status
from dcmconf.monitor.results import Result, Results, Round, Target
from dcmconf.monitor.status import AEStatus
from dcmconf.probe import echo
from dcmconf.probe.dialing import Line
from dcmconf.probe.echo import CallOptions, ProbeResult
from dcmconf.settings import Options, Settings
from dcmconf.store.binds import FailedBinds

INTERVAL, CONCURRENCY = "5m", 32
LIFETIME = 3  # intervals
log = logging.getLogger("dcmconf")


class Monitor:
    """Probes the installed acceptors, and keeps the results for `ae_status`.

    A result counts for three intervals, so `interval` matters also to one who calls `round` by other means.
    """

    def __init__(
        self,
        url: str | Path | Settings | None = None,
        *,
        interval: str | float = INTERVAL,
        concurrency: int = CONCURRENCY,
        calls: CallOptions | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._settings = url if isinstance(url, Settings) else configuration.load(url, **options)
        self._interval = parse_duration(interval) if isinstance(interval, str) else interval
        self._keep = parse_duration(self._settings.status_retention)
        if self._interval < 1:
            raise InvalidInputError("The interval must be at least a second.")
        echo.require_concurrency(concurrency)
        self._concurrency = concurrency
        self._caller = echo.caller_for(self._settings, calls or {})
        self._results = Results(self._settings)
        self._results.require_writable()
        self._binds, self._stopped = FailedBinds(), threading.Event()
        self._trouble = ""

    def _targets(self) -> tuple[str, list[Target]]:
        try:
            with Directory(self._settings, self._binds) as directory:
                listed = [
                    replace(each, certificates=echo.own_certificates(directory, each.device))
                    if any(endpoint.tls for endpoint in each.endpoints)
                    else each
                    for each in status.targets(relations.overview(directory._store))
                ]
                self._complain("")
                return directory.identity, listed
        except DcmconfError as error:
            if not (remembered := self._results.remembered()):
                raise
            self._complain(f"Going on with the AEs that the directory listed last. {error}")
            return remembered

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("%s", trouble or "The directory answers again.")
        self._trouble = trouble

    def round(self, progress: Callable[[int, int], None] | None = None) -> list[AEStatus]:
        """Probe each AE once. Monitors that share a file of results take turns."""
        with FileLock(f"{self._results.path}.lock", mode=0o600):
            started, (directory, targets) = time.monotonic(), self._targets()
            lines = [
                Line(self._caller, each.title, endpoint, each.certificates, each.suites, each.demanded)
                for each in targets
                for endpoint in each.endpoints
            ]
            found: dict[str, list[tuple[float, ProbeResult]]] = {}
            done = 0

            def report(line: Line, result: ProbeResult) -> None:
                nonlocal done
                found.setdefault(line.title, []).append((time.time(), result))
                done += 1
                if progress:
                    progress(done, len(lines))

            echo.probe_lines(lines, self._concurrency, report, self._stopped)
            if self._stopped.is_set():
                return []
            ended = Round(time.time(), time.monotonic() - started)
            expires = ended.ended + LIFETIME * max(self._interval, ended.seconds) + 2 * self._settings.timeout
            results = [
                _summed_up(each, found.get(each.title, []))._replace(expires=expires) for each in targets
            ]
            self._results.record(directory, targets, results, ended, self._keep)
        return status.statuses(targets, self._results.latest(directory))

    def run(self, changed: Callable[[AEStatus], None] | None = None) -> None:
        """Until `stop`. `changed` hears of each AE that is found down, or up again.

        Only the first round raises, and not if the directory is merely down.
        """
        down: set[str] = set()
        is_first = True
        while not self._stopped.is_set():
            due = time.monotonic() + self._interval
            try:
                found = self.round()
            except DcmconfError as error:
                if is_first and not isinstance(error, UnreachableError):
                    raise
                self._complain(str(error))
            else:
                for each in found:
                    if changed and (each.ok is False) != (each.title in down):
                        changed(each)
                down = {each.title for each in found if each.ok is False}
            is_first = False
            self._stopped.wait(max(due - time.monotonic(), self._interval / 10))

    def stop(self) -> None:
        self._stopped.set()


def _summed_up(target: Target, probes: list[tuple[float, ProbeResult]]) -> Result:
    """An AE is up if each of its endpoints answers."""
    if not probes:
        message = "It has callers, but the directory gives no installed port for it."
        return Result(target.title, target.address, False, "no-endpoint", message, time.time())
    checked, first = min(probes, key=lambda each: each[1].ok)
    where = f"{address(first.host or '', first.port)}: " if len(probes) > 1 else ""
    expiries = [each.certificate_expires.timestamp() for _, each in probes if each.certificate_expires]
    return Result(
        target.title,
        target.address,
        first.ok,
        first.cause,
        where + first.message,
        checked,
        min(expiries, default=None),
    )
