"""What is typed into a device by hand, and how that differs from what was typed last."""

import hashlib
import json
import operator
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from dcmconf.model import values
from dcmconf.model.answers import Endpoint
from dcmconf.model.base import Model
from dcmconf.model.objects import Device, NetworkAE, name_key
from dcmconf.model.overview import Overview
from dcmconf.model.routes import SERVICES
from dcmconf.model.values import squeeze

FORMAT = 1
State = Literal["current", "outdated", "unconfirmed", "retired"]
_OWN, _CALLER = "own", "caller"  # in the place of a service


class Typed(NamedTuple):
    """One thing that is entered for the AE `ae`: its own address, a destination, or a caller to accept."""

    ae: str
    service: str
    title: str
    address: str

    @property
    def label(self) -> str:
        if self.service == _OWN:
            return "Own title and address"
        if self.service == _CALLER:
            return f"Caller that {self.ae} accepts"
        return f"Destination of {self.ae}"

    def __str__(self) -> str:
        return f"{self.title} at {self.address}" if self.address else self.title


class Record(NamedTuple):
    """What was entered, by whom and when. A machine that was swapped has neither."""

    by: str | None
    time: str | None
    typed: list[Typed]

    def stored(self) -> str:
        return json.dumps({"version": FORMAT, **self._asdict()}, separators=(",", ":"))

    @classmethod
    def read(cls, text: str) -> "Record":
        """One that cannot be read confirms nothing."""
        try:
            fields = json.loads(text)
            if fields["version"] == FORMAT:
                by, time = (None if fields[name] is None else str(fields[name]) for name in ("by", "time"))
                return cls(by, time, [Typed(*map(str, each)) for each in fields["typed"]])
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        return cls(None, None, [])


def _beside(address: str | None) -> str:
    return f" [{address}]" if address else ""


class Address(Model):
    """`port` is None where the AE only calls."""

    host: str
    port: int | None
    tls: bool
    mac: str | None
    fixed_address: str | None

    def __str__(self) -> str:
        host = "DHCP" if self.host == values.NO_FIXED_HOST else self.host
        return values.address(host, self.port) + _beside(self.fixed_address) + (" (TLS)" if self.tls else "")


class Destination(Model):
    """`service` is None where the directory does not say what the peer is for.

    `fixed_addresses` are those of its hosts, for a device that takes no names.
    """

    service: str | None
    title: str
    device: str | None
    endpoints: list[Endpoint]
    problem: str | None
    fixed_addresses: dict[str, str]

    def places(self) -> list[str]:
        return [f"{each}{_beside(self.fixed_addresses.get(each.host))}" for each in self.endpoints]


class WorksheetAE(Model):
    title: str
    addresses: list[Address]
    destinations: list[Destination]
    accepts: list[str]


class Correspondent(Model):
    """A system that has to know the device's AE `about`, because the one calls the other."""

    device: str
    title: str
    about: str
    relation: Literal["calls", "is called"]


class WorksheetChange(Model):
    field: str
    old: str | None
    new: str | None


class Worksheet(Model):
    """`code` stands for the values, so that a confirmation can say which it means."""

    device: str
    sites: list[str]
    departments: list[str]
    aes: list[WorksheetAE]
    tell: list[Correspondent]
    code: str
    state: State
    confirmed_by: str | None
    confirmed_at: str | None
    changes: list[WorksheetChange]


def _services(ae: NetworkAE) -> Iterator[tuple[str | None, str]]:
    named = {squeeze(title): services for title, services in ae.services.items()}
    for title in ae.preferred_called:
        for service in named.get(squeeze(title)) or [""]:
            yield service or None, title


def _sheet_of(site: Overview, device: Device, ae: NetworkAE) -> WorksheetAE:
    order = {name: number for number, name in enumerate(SERVICES)}
    destinations = []
    for service, title in sorted(_services(ae), key=lambda each: (order.get(each[0] or "", 99), each[1])):
        party, (endpoints, problem) = site.party(title), site.reach(title)
        theirs = party.device.connections if party else []
        destinations.append(
            Destination.model_construct(
                service=service,
                title=title,
                device=party.device.name if party else None,
                endpoints=endpoints,
                problem=problem,
                fixed_addresses={each.host: each.fixed_address for each in theirs if each.fixed_address},
            )
        )
    addresses = [
        Address.model_construct(
            host=each.host, port=each.port, tls=each.tls, mac=each.mac, fixed_address=each.fixed_address
        )
        for each in device.connections_of(ae)
        if each.speaks_dicom and each.installed is not False
    ]
    return WorksheetAE.model_construct(
        title=ae.title, addresses=addresses, destinations=destinations, accepts=sorted(ae.preferred_calling)
    )


def typed(aes: list[WorksheetAE]) -> list[Typed]:
    found = []
    for ae in aes:
        found.append(Typed(ae.title, _OWN, ae.title, ", ".join(sorted(map(str, ae.addresses)))))
        found += [
            Typed(ae.title, each.service or "", each.title, ", ".join(sorted(each.places())))
            for each in ae.destinations
        ]
        found += [Typed(ae.title, _CALLER, title, "") for title in ae.accepts]
    return found


def _without_equals(ones: list[Typed], others: list[Typed]) -> list[Typed]:
    """Saying what a peer is for, or ceasing to, changes nothing at the device."""
    services: dict[tuple[str, str, str], set[str]] = {}
    for each in others:
        services.setdefault((each.ae, each.title, each.address.lower()), set()).add(each.service)

    def has_equal(one: Typed) -> bool:
        theirs = services.get((one.ae, one.title, one.address.lower()), set())
        if one.service in (_OWN, _CALLER):
            return one.service in theirs
        return bool(theirs & {one.service, ""} if one.service else theirs - {_OWN, _CALLER})

    return [each for each in ones if not has_equal(each)]


def _paired(old: list[Typed], new: list[Typed]) -> list[tuple[Typed | None, Typed | None]]:
    """What has gone with what has come in its place, the likeliest first."""
    keys: tuple[Callable[[Typed], object], ...] = (
        lambda each: (each.ae, each.service, each.title),
        lambda each: (each.service == _OWN or each.ae, each.service, each.address),
        lambda each: (each.service == _OWN or each.ae, each.service),
        lambda each: (each.ae, each.service in (_OWN, _CALLER), each.address or each),
    )
    earlier: dict[Typed, Typed] = {}
    left = dict.fromkeys(old)
    for key in keys:
        waiting: dict[object, list[Typed]] = {}
        for each in reversed(left):
            waiting.setdefault(key(each), []).append(each)
        for each in new:
            if each not in earlier and waiting.get(key(each)):
                earlier[each] = waiting[key(each)].pop()
                del left[earlier[each]]
    return [*((earlier.get(each), each) for each in new), *((each, None) for each in left)]


def differences(old: list[Typed], new: list[Typed]) -> list[WorksheetChange]:
    if old == new:
        return []
    # The destinations of an AE that has a new title are still the same ones.
    own = _paired(*([each for each in one if each.service == _OWN] for one in (old, new)))
    retitled = {was.ae: now.ae for was, now in own if was and now}
    old = [each._replace(ae=retitled.get(each.ae, each.ae)) for each in old]
    found: dict[tuple[str, str | None, str | None], list[str]] = {}
    for was, now in _paired(_without_equals(old, new), _without_equals(new, old)):
        if either := now or was:
            services = found.setdefault((either.label, _said(was), _said(now)), [])
            services += [either.service] if either.service not in (_OWN, _CALLER, "") else []
    return [
        WorksheetChange.model_construct(
            field=f"{label} for {', '.join(services)}" if services else label, old=before, new=after
        )
        for (label, before, after), services in found.items()
    ]


def _said(one: Typed | None) -> str | None:
    if one and not one.address and one.service not in (_OWN, _CALLER):
        return f"{one.title}, which cannot be called"
    return str(one) if one else None


def _correspondents(site: Overview, device: Device, aes: list[WorksheetAE]) -> list[Correspondent]:
    found: dict[tuple[str, str, str, str], None] = {}
    for ae in aes:
        for each in ae.destinations:
            if each.device and not site.is_retired(each.title):
                found[each.device, each.title, ae.title, "is called"] = None
        for caller in site.callers(ae.title):
            found[caller.device.name, caller.ae.title, ae.title, "calls"] = None
    return [
        Correspondent.model_construct(device=name, title=title, about=about, relation=relation)
        for name, title, about, relation in found
        if name != device.name
    ]


def _state(device: Device, *, has_record: bool, has_changed: bool) -> State:
    if not (device.installed or any(map(device.is_installed, device.aes))):
        return "retired"
    if not has_record:
        return "unconfirmed"
    return "outdated" if has_changed else "current"


class Standing:
    """A device's state, which holds for as long as the devices that it calls stay the same objects."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._titles = [title for ae in device.aes for title in ae.preferred_called]
        self._known: tuple[list[Device | None], State] | None = None

    def state(self, site: Overview) -> State:
        known = self._known
        if known and all(map(operator.is_, known[0], self._peers(site))):
            return known[1]
        if site.records.get(name_key(self.device.name)):
            known = list(self._peers(site)), worksheet(site, self.device, with_tell=False).state
        else:
            known = [], _state(self.device, has_record=False, has_changed=False)
        self._known = known
        return known[1]

    def _peers(self, site: Overview) -> Iterator[Device | None]:
        for title in self._titles:
            yield party.device if (party := site.party(title)) else None


def worksheet(site: Overview, device: Device, *, with_tell: bool = True) -> Worksheet:
    """An archive has thousands of systems to tell, which a list of worksheets does not show."""
    aes = [_sheet_of(site, device, ae) for ae in device.aes if ae.installed is not False]
    due, stored = typed(aes), site.records.get(name_key(device.name))
    record = Record.read(stored) if stored else None
    changes = differences(record.typed, due) if record else []
    state = _state(device, has_record=bool(record), has_changed=bool(changes))
    return Worksheet.model_construct(
        device=device.name,
        sites=device.institutions,
        departments=device.departments,
        aes=aes,
        tell=_correspondents(site, device, aes) if with_tell else [],
        code=hashlib.sha256(json.dumps(due).encode()).hexdigest()[:8],
        state=state,
        confirmed_by=record.by if record else None,
        confirmed_at=record.time if record else None,
        changes=changes,
    )
