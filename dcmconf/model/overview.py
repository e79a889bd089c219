"""The whole site at one moment, for pages and reports that look at many devices."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast

from dcmconf.model import answers, links
from dcmconf.model.answers import Endpoint
from dcmconf.model.links import Link, Network, Party
from dcmconf.model.objects import Device, name_key
from dcmconf.model.values import squeeze

T = TypeVar("T")


class Overview:
    """`records` holds each device's confirmed worksheet as it is stored, by the key of its name."""

    def __init__(self, network: Network, records: dict[str, str]) -> None:
        self.devices, self.links, self.records = network.devices, network.links, records
        self._derived: dict[Hashable, Any] = {}

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """What follows from the overview alone is worked out once."""
        if key not in self._derived:
            self._derived[key] = make()
        return cast(T, self._derived[key])

    @cached_property
    def parties(self) -> dict[str, Party]:
        return links.parties(self.devices)

    @cached_property
    def _by_name(self) -> dict[str, Device]:
        return {name_key(each.name): each for each in self.devices}

    @cached_property
    def _inbound(self) -> dict[str, list[Link]]:
        found: dict[str, list[Link]] = {}
        for link in self.links:
            found.setdefault(link.called, []).append(link)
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
        found = (self.party(link.calling) for link in self._inbound.get(title, ()))
        return [each for each in found if each and each.device.is_installed(each.ae)]
