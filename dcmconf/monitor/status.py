"""What is up and what is down: the monitor's results, beside the directory as it is now."""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal, Unpack

from dcmconf.directory.api import Directory
from dcmconf.directory.reads import inventory, relations
from dcmconf.errors import DcmconfError, InvalidInputError
from dcmconf.model.answers import endpoints_of, suites_of
from dcmconf.model.base import Model, unchecked
from dcmconf.model.objects import Device, NetworkAE
from dcmconf.model.overview import Overview
from dcmconf.model.selection import Selection, is_narrowing
from dcmconf.model.values import ANY_TITLE, several, squeeze
from dcmconf.monitor.results import Result, Results, Target
from dcmconf.settings import Settings

State = Literal["down", "unknown", "up"]
STATES: tuple[State, ...] = ("down", "unknown", "up")
_CLOCK_SLACK = 60  # seconds
log = logging.getLogger("dcmconf")


class AEStatus(Model):
    """`ok` is None where there is no result that is recent enough, and of the AE's present address.

    `cause` is that of the probe; or for an unknown state `not-checked`, `moved` or `out-of-date`.
    """

    title: str
    device: str
    ok: bool | None
    since: datetime | None
    checked: datetime | None
    cause: str | None
    message: str
    sites: list[str]
    callers: list[str]
    certificate_expires: datetime | None

    @property
    def state(self) -> State:
        return "unknown" if self.ok is None else "up" if self.ok else "down"


def _probed(device: Device, ae: NetworkAE) -> Target | None:
    """Without its callers. None unless it is an installed acceptor that may be probed."""
    if not (ae.probed and ae.acceptor and ae.title != ANY_TITLE and device.is_installed(ae)):
        return None
    endpoints = endpoints_of(device, ae)[0]
    suites = suites_of(device, ae) if any(each.tls for each in endpoints) else []
    return Target(ae.title, device.name, device.institutions, endpoints, [], suites, ae.demands_identity)


def _with_callers(site: Overview, found: Target | None) -> Target | None:
    if found and (callers := site.callers(found.title)):
        return replace(found, callers=[each.ae.title for each in callers])
    return found if found and found.endpoints else None


def target(site: Overview, device: Device, ae: NetworkAE) -> Target | None:
    """None unless it is an installed acceptor that may be probed, and has a port or callers.

    Finding the callers takes a look at the whole site, so here they are left out unless they decide that.
    """
    found = _probed(device, ae)
    return found if found and found.endpoints else _with_callers(site, found)


def targets(site: Overview) -> list[Target]:
    """By title. Of AEs that share one, it is the one that the title leads to."""

    def gathered() -> list[Target]:
        every = site.of_each_device(
            "probed", lambda device: [(squeeze(ae.title), _probed(device, ae)) for ae in device.aes]
        )
        found = (_with_callers(site, each) for each in dict(every).values())
        return sorted(filter(None, found), key=lambda each: each.title)

    return site.derived("targets", gathered)


def _time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(int(seconds), UTC)


def why_unknown(target: Target, result: Result | None, now: float) -> tuple[str, str] | None:
    if result is None:
        return "not-checked", "It has not been checked yet."
    if not result.checked - _CLOCK_SLACK <= now <= result.expires:
        return "out-of-date", "Its last check is too old to count. Is the monitor running?"
    if result.address != target.address:
        return "moved", "Its address has changed since the last check."
    return None


def status_of(target: Target, result: Result | None, now: float) -> AEStatus:
    unknown = why_unknown(target, result, now)
    valid = None if unknown else result
    cause, message = (valid.cause, valid.message) if valid else unknown or (None, "")
    return unchecked(
        AEStatus,
        {
            "title": target.title,
            "device": target.device,
            "ok": bool(valid.ok) if valid else None,
            "since": _time(valid.since) if valid else None,
            "checked": _time(result.checked) if result else None,
            "cause": cause,
            "message": message,
            "sites": target.sites,
            "callers": target.callers,
            "certificate_expires": _time(valid.certificate_expires) if valid else None,
        },
    )


def state_of(target: Target, result: Result | None, now: float) -> State:
    return "unknown" if not result or why_unknown(target, result, now) else "up" if result.ok else "down"


def ranked(listed: Iterable[Target], latest: dict[str, Result], now: float) -> list[tuple[State, Target]]:
    """Failures first, and among them those that affect the most."""
    found = [(state_of(each, latest.get(each.title), now), each) for each in listed]
    return sorted(
        found, key=lambda each: (STATES.index(each[0]), each[0] == "down" and -len(each[1].callers))
    )


def statuses(listed: Iterable[Target], latest: dict[str, Result]) -> list[AEStatus]:
    now = time.time()
    return [status_of(each, latest.get(each.title), now) for _, each in ranked(listed, latest, now)]


def ae_status(directory: Directory, **selection: Unpack[Selection]) -> list[AEStatus]:
    """The state of each AE that the monitor watches. A `status` may also be up, down or unknown."""
    return of_site(directory, relations.overview(directory._store), selection)


def of_site(directory: Directory, site: Overview, selection: Selection) -> list[AEStatus]:
    state = (selection.get("status") or "").lower()
    if state in STATES:
        selection = {**selection, "status": None}
    listed = targets(site)
    if is_narrowing(selection):
        chosen = {ae.title for _, ae in inventory.chooser(directory._store, selection).aes(site.devices)}
        listed = [each for each in listed if each.title in chosen]
    found = statuses(listed, Results(directory._settings).latest(directory.identity))
    return [each for each in found if state not in STATES or each.state == state]


def by_state(directory: Directory, selection: Selection) -> Selection:
    """The same choice in the directory's own terms, which know nothing of up and down."""
    state = (selection.get("status") or "").lower()
    if state not in STATES:
        return selection
    titles = [each.title for each in ae_status(directory, status=state)]
    if (given := selection.get("titles")) is not None:
        titles = sorted({*map(squeeze, titles)} & {*map(squeeze, several(given))})
    return {**selection, "status": None, "titles": titles}


def without_directory(settings: Settings, error: DcmconfError) -> tuple[str, list[AEStatus]]:
    """By the directory's list as of the last round."""
    results = Results(settings)
    try:
        remembered = results.remembered()
    except InvalidInputError as second:
        log.warning("%s", second)
        raise error from None
    if not remembered:
        raise error
    return remembered[0], statuses(remembered[1], results.latest(remembered[0]))
