"""Choosing devices and AEs by what they are. Lists, bulk edits, probes and exports all choose this way."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypedDict, cast

from dcmconf.errors import InvalidInputError
from dcmconf.model import shown
from dcmconf.model.objects import Connection, Device, NetworkAE, name_key
from dcmconf.model.values import several, squeeze

Patterns = str | Sequence[str] | None


class Selection(TypedDict, total=False):
    """All that is given must hold; of several patterns for one key, any.

    Text takes `*` and `?` as wildcards, and case counts only in a title.
    """

    name: Patterns
    site: Patterns
    type: Patterns
    cluster: Patterns
    department: Patterns
    host: Patterns
    title: Patterns
    peer: Patterns  # a title that it sends to
    status: str | None  # installed or retired
    sop_class: str | None
    role: str | None
    field: Patterns  # NAME=PATTERN, of the device's own or of the model's; each name must hold
    names: Sequence[str] | None  # these devices, with no wildcards
    titles: Sequence[str] | None  # these AEs


_SYNONYMS = {
    "aet": "title",
    "device": "name",
    "institution": "site",
    "modality": "type",
    "peers": "peer",
    "sends_to": "peer",
    "sop": "sop_class",
}
_SINGLE = ("status", "sop_class", "role")
_KEYS = Selection.__annotations__.keys() - {"names", "titles"}
_OF_AES = ("title", "titles", "cluster", "peer", "sop_class", "role")
_STATUS = {"installed": True, "retired": False, "not-installed": False}


def parse_where(conditions: Iterable[str]) -> Selection:
    """From `NAME=PATTERN`s. A name that is no key of a Selection is a field's."""
    found: dict[str, Any] = {}
    for condition in conditions:
        name, _, pattern = (part.strip() for part in condition.partition("="))
        # An empty pattern is more often a variable that was not set than a wish for everything.
        if not (name and pattern):
            raise InvalidInputError(f"{condition!r} is not of the form NAME=PATTERN, such as 'site=North'.")
        key = re.sub("[- ]", "_", name.lower())
        key = _SYNONYMS.get(key, key)
        if key in _SINGLE and key in found:
            raise InvalidInputError(f"Only one {key} can be chosen.")
        if key in _SINGLE:
            found[key] = pattern
        elif key in _KEYS:
            found.setdefault(key, []).append(pattern)
        else:
            found.setdefault("field", []).append(f"{name}={pattern}")
    return cast(Selection, found)


def combined(first: Selection, second: Selection) -> Selection:
    """Flags of their own, and --where."""
    found: dict[str, Any] = {key: value for key, value in first.items() if value is not None}
    for key, value in second.items():
        if key in found and key != "field":
            raise InvalidInputError(f"The {key} is chosen twice.")
        found[key] = [*several(found[key]), *several(cast(Any, value))] if key in found else value
    return cast(Selection, found)


def _require_known(selection: Selection) -> None:
    if unknown := selection.keys() - Selection.__annotations__.keys():
        raise InvalidInputError(f"Cannot select by {', '.join(sorted(unknown))}.")


def is_narrowing(selection: Selection) -> bool:
    """An empty list of names or titles chooses nothing."""
    _require_known(selection)
    return any(selection.values()) or any(selection.get(key) is not None for key in ("names", "titles"))


def matcher(patterns: Patterns, flags: int = re.IGNORECASE) -> Callable[[Iterable[str]], bool]:
    if patterns is None:
        return lambda _: True
    either = "|".join(fnmatch.translate(each.replace("[", "[[]")) for each in several(patterns))
    expression = re.compile(either or "(?!)", flags)
    return lambda texts: any(map(expression.match, texts))


class Chooser:
    """`is_able` tells whether an AE has the SOP class and role, which an outline does not show."""

    def __init__(
        self, selection: Selection, is_able: Callable[[Device, NetworkAE], bool] = lambda *_: True
    ) -> None:
        _require_known(selection)
        status, names, titles = selection.get("status"), selection.get("names"), selection.get("titles")
        if status and status.lower() not in _STATUS:
            raise InvalidInputError(f"The status is installed, retired, up, down or unknown, not {status!r}.")
        self._installed = _STATUS[status.lower()] if status else None
        self._names = None if names is None else set(map(name_key, several(names)))
        self._titles = None if titles is None else set(map(squeeze, several(titles)))
        self._is_able = is_able
        self._proper: dict[str, str] = {}
        self._by_ae = titles is not None or any(selection.get(key) for key in _OF_AES)
        self._name, self._site = matcher(selection.get("name")), matcher(selection.get("site"))
        self._type, self._host = matcher(selection.get("type")), matcher(selection.get("host"))
        self._department = matcher(selection.get("department"))
        self._cluster = matcher(selection.get("cluster"))
        self._title, self._peer = matcher(selection.get("title"), 0), matcher(selection.get("peer"), 0)
        fields: dict[str, list[str]] = {}
        for condition in several(selection.get("field") or ()):
            name, sign, pattern = condition.partition("=")
            if not (name and sign):
                raise InvalidInputError("A field is selected as NAME=PATTERN, such as 'Room=B*'.")
            fields.setdefault(name_key(name), []).append(pattern)
        self._fields = {name: matcher(patterns) for name, patterns in fields.items()}

    def _fits_device(self, device: Device) -> bool:
        return (
            (self._names is None or name_key(device.name) in self._names)
            and self._name([device.name])
            and self._site(device.institutions)
            and self._type(device.types)
            and self._department(device.departments)
        )

    def _fits_ae(self, device: Device, ae: NetworkAE) -> bool:
        return (
            (self._titles is None or squeeze(ae.title) in self._titles)
            and self._title([ae.title, *ae.aliases])
            and self._cluster(ae.clusters)
            and self._peer(
                title for each in ae.preferred_called for title in (each, self._proper.get(each, each))
            )
            and self._is_able(device, ae)
        )

    def _learn_aliases(self, devices: Sequence[Device]) -> None:
        if self._by_ae:
            self._proper = {alias: ae.title for each in devices for ae in each.aes for alias in ae.aliases}

    def devices(self, devices: Sequence[Device]) -> list[Device]:
        self._learn_aliases(devices)
        return [
            device
            for device in filter(self._fits_device, devices)
            if self._installed in (None, device.installed)
            and self._host(each.host for each in device.connections)
            and (not self._by_ae or any(self._fits_ae(device, ae) for ae in device.aes))
            and all(fits(shown.values_of(device, name)) for name, fits in self._fields.items())
        ]

    def aes(self, devices: Sequence[Device]) -> list[tuple[Device, NetworkAE]]:
        self._learn_aliases(devices)
        return [
            (device, ae)
            for device in filter(self._fits_device, devices)
            for ae in device.aes
            if self._fits_ae(device, ae)
            and self._installed in (None, device.is_installed(ae))
            and self._host(each.host for each in _connections(device, ae))
            and all(fits(shown.values_of(device, name, ae)) for name, fits in self._fields.items())
        ]


def _connections(device: Device, ae: NetworkAE) -> Iterator[Connection]:
    yield from device.connections_of(ae)  # Only looked up if a host is asked for.
