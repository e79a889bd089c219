"""The whole site at one moment, for pages and reports that look at many devices."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

from dcmconf.model import answers, links
from dcmconf.model.answers import Endpoint
from dcmconf.model.links import Link, Pair, Party
from dcmconf.model.objects import Device, name_key
from dcmconf.model.values import squeeze

T = TypeVar("T")


class Part(NamedTuple):
    """Some devices. `records` holds their confirmed worksheets as stored, by the keys of their names.

    `calls` and `admitted` are the links that their settings name, beside the preferred titles.
    """

    devices: list[Device]
    records: dict[str, str]
    calls: list[Pair]
    admitted: list[Pair]


class Overview:
    """What an `earlier` one has worked out for a device serves again, if that device is the same object."""

    def __init__(self, parts: Sequence[Part], earlier: "Overview | None" = None) -> None:
        self._parts = parts
        devices = [device for part in parts for device in part.devices]
        self.devices = sorted(devices, key=lambda device: device.name.lower())
        self._derived: dict[Hashable, Any] = {}
        self._of_devices: dict[Hashable, dict[int, tuple[Device, Any]]] = (
            earlier._of_devices if earlier else {}
        )

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """What follows from the overview alone is worked out once."""
        if key not in self._derived:
            self._derived[key] = make()
        return cast(T, self._derived[key])

    def of_each_device(self, key: Hashable, make: Callable[[Device], list[T]]) -> list[T]:
        """What follows from each device alone, in the order of the devices."""

        def gathered() -> list[T]:
            known = self._of_devices.get(key, {})  # Holding its device keeps an id from being used again.
            found, items = {}, list[T]()
            for device in self.devices:
                found[id(device)] = made = known.get(id(device)) or (device, make(device))
                items += made[1]
            self._of_devices[key] = found
            return items

        return self.derived(key, gathered)

    @cached_property
    def records(self) -> dict[str, str]:
        return {name: record for part in self._parts for name, record in part.records.items()}

    @cached_property
    def every_party(self) -> list[Party]:
        return self.of_each_device("parties", lambda device: [Party(device, ae) for ae in device.aes])

    @cached_property
    def parties(self) -> dict[str, Party]:
        return links.by_title(self.every_party)

    @cached_property
    def _declared(self) -> tuple[set[Pair], set[Pair]]:
        calls = [pair for part in self._parts for pair in part.calls]
        admitted = [pair for part in self._parts for pair in part.admitted]
        return links.declared(self.parties, calls, admitted)

    @cached_property
    def links(self) -> list[Link]:
        return links.links(self.parties, *self._declared)

    @cached_property
    def _by_name(self) -> dict[str, Device]:
        return {name_key(each.name): each for each in self.devices}

    @cached_property
    def _calling(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for calling, called in set.union(*self._declared):
            found.setdefault(called, []).append(calling)
        return found

    def device(self, name: str) -> Device | None:
        return self._by_name.get(name_key(name))

    def party(self, title: str) -> Party | None:
        return self.parties.get(squeeze(title))

    def reach(self, title: str) -> tuple[list[Endpoint], str | None]:
        """Where an AE can be called, or why not."""
        if not (party := self.party(title)):
            return [], "no AE has that title"
        return self.derived(("reach", title), lambda: answers.endpoints_of(*party))

    def is_retired(self, title: str) -> bool:
        party = self.party(title)
        return party is not None and not party.device.is_installed(party.ae)

    def callers(self, title: str) -> list[Party]:
        """The installed AEs that call this one."""
        if title not in self._calling:
            return []
        found = map(self.party, sorted(self._calling[title]))
        return [each for each in found if each and each.device.is_installed(each.ae)]
