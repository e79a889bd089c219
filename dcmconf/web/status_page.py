"""The status page: failures first, whom they affect, and a bar of the last days."""

import time
from collections import Counter
from datetime import UTC, datetime
from typing import Any, NamedTuple

from fastapi import APIRouter
from starlette.responses import Response

from dcmconf.monitor import status
from dcmconf.monitor.results import Results, Span
from dcmconf.web import lists
from dcmconf.web.visit import Page, Visit, gate

router = APIRouter(include_in_schema=False)
DAYS, SLOTS = 7, 42


class Slot(NamedTuple):
    start: datetime
    state: status.State


def bar(spans: list[Span], now: float) -> list[Slot]:
    """A slot is down if any check in it failed, and unknown if there was none."""
    width = DAYS * 86400 / SLOTS
    first = now - SLOTS * width
    states: list[status.State] = ["unknown"] * SLOTS
    for span in sorted(spans, key=lambda each: not each.ok):
        low, high = (min(max(int((moment - first) // width), 0), SLOTS - 1) for moment in span[:2])
        for number in range(low, high + 1):
            states[number] = "up" if span.ok else "down"
    return [Slot(datetime.fromtimestamp(first + at * width, UTC), each) for at, each in enumerate(states)]


@router.get("/status")
def show(visit: Visit, site: str = "", state: str = "", page: int = 1) -> Response:
    results, identity, now = Results(visit.directory._settings), visit.directory.identity, time.time()
    listed = [each for each in status.targets(visit.site) if not site or site in each.sites]
    latest = gate(visit.request).kept.results(visit.directory)
    every = status.ranked(listed, latest, now)
    shown: Page[Any] = Page([target for found, target in every if state in ("", found)], page)
    shown.items = [status.status_of(each, latest.get(each.title), now) for each in shown.items]
    spans = results.spans(identity, [each.title for each in shown.items], now - DAYS * 86400)
    last = results.last_round(identity)
    return visit.page(
        "status",
        page=shown,
        counts=Counter(found for found, _ in every),
        bars={title: bar(each, now) for title, each in spans.items()},
        days=DAYS,
        last=last and datetime.fromtimestamp(last.ended, UTC),
        sites=lists.choices(visit.site)["site"],
        site=site,
        state=state,
        party=visit.site.party,
    )
