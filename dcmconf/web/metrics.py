"""The monitor's results for Prometheus."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

from fastapi import APIRouter, Request
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.responses import Response

from dcmconf.directory.api import Directory
from dcmconf.errors import DeniedError, UnreachableError
from dcmconf.monitor import status
from dcmconf.monitor.results import Results, Round
from dcmconf.monitor.status import AEStatus
from dcmconf.web import calls, kept
from dcmconf.web.access import same
from dcmconf.web.visit import client_address, gate

router = APIRouter()
_OF_AES: dict[str, tuple[str, Callable[[AEStatus], int | datetime | None]]] = {
    "ae_up": ("1 if it answered the last probe, 0 if not; absent if unknown.", lambda each: each.ok),
    "ae_unknown": ("1 if there is no result that still counts.", lambda each: each.ok is None),
    "ae_callers": ("The installed AEs that call it.", lambda each: len(each.callers)),
    "ae_since_timestamp_seconds": ("Since when it has been up, or down.", lambda each: each.since),
    "ae_checked_timestamp_seconds": ("When it was last probed.", lambda each: each.checked),
    "ae_certificate_expiry_timestamp_seconds": (
        "When the certificate that it showed expires.",
        lambda each: each.certificate_expires,
    ),
}
_LABELS = ["title", "device", "site"]


@dataclass(eq=False)
class _Figures(Collector):
    found: list[AEStatus]
    last: Round | None
    directory_answers: bool

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("dcmconf_directory_up", "1 if the directory answers.", self.directory_answers)
        ended, seconds = self.last or (0, 0)
        yield GaugeMetricFamily("dcmconf_round_timestamp_seconds", "When the last round ended, or 0.", ended)
        yield GaugeMetricFamily("dcmconf_round_duration_seconds", "How long it took.", seconds)
        for name, (text, read) in _OF_AES.items():
            family = GaugeMetricFamily(f"dcmconf_{name}", text, labels=_LABELS)
            for each in self.found:
                if (value := read(each)) is not None:
                    family.add_metric(_labels(each), value if isinstance(value, int) else value.timestamp())
            yield family
        causes = GaugeMetricFamily(
            "dcmconf_ae_failure", "1, with why it is down.", labels=[*_LABELS, "cause"]
        )
        for each in self.found:
            if each.ok is False:
                causes.add_metric([*_labels(each), each.cause or ""], 1)
        yield causes


def _labels(ae: AEStatus) -> list[str]:
    return [ae.title, ae.device, ", ".join(ae.sites)]


def _figures(request: Request) -> _Figures:
    door = gate(request)
    results = Results(door.settings)

    def of(directory: Directory) -> _Figures:
        found = status.of_site(directory, door.kept.of(directory, kept.SITE), {})
        return _Figures(found, results.last_round(directory.identity), True)

    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if not (door.metrics_token and scheme.lower() == "bearer" and same(token.strip(), door.metrics_token)):
        with door.directory(calls.login(request), client_address(request)) as directory:
            return of(directory)
    try:
        with door.as_console() as directory:
            return of(directory)
    except (UnreachableError, DeniedError) as error:
        identity, found = status.without_directory(door.settings, error)
        return _Figures(found, results.last_round(identity), isinstance(error, DeniedError))


@router.get("/metrics", tags=["health"], response_class=Response)
def metrics(request: Request) -> Response:
    """For Prometheus. Sign in as for the API, or with the token of --metrics-token-file."""
    registry = CollectorRegistry()
    registry.register(_figures(request))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")
