"""Fields that map names to values: a device's own fields, and the services of an AE's peers.

Flags and forms give them as `name=value` lines. Setting some leaves the others; an empty value takes one out.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.routes import parse_services


def _items(given: Any, example: str, *, name_may_have_sign: bool) -> Iterable[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return ((str(name), value) for name, value in given.items())
    if not isinstance(given, str | list | tuple | None):
        raise InvalidInputError(f"{given!r} is not of the form {example!r}.")
    items = []
    for line in map(str, values.several(given or ())):
        name, sign, value = line.rpartition("=") if name_may_have_sign else line.partition("=")
        if not sign:
            raise InvalidInputError(f"{line[:80]!r} is not of the form {example!r}.")
        items.append((name, value))
    return items


def parse_fields(given: Any) -> dict[str, str]:
    fields: dict[str, str] = {}
    for typed, value in _items(given, "Room=B 114", name_may_have_sign=False):
        name, text = values.parse_name(typed), "" if value is None else value
        if "=" in name:
            raise InvalidInputError(f"The name of the field {name!r} cannot have = in it.")
        if not isinstance(text, str):
            raise InvalidInputError(f"The field {name!r} takes text, not {repr(text)[:40]}.")
        if name.lower() in map(str.lower, fields):
            raise InvalidInputError(f"The field {name!r} is given twice.")
        fields[name] = values.parse_text(text) if text.strip() else ""
    return fields


def parse_routes(given: Any) -> dict[str, list[str]]:
    routes: dict[str, list[str]] = {}
    for title, value in _items(given, "PACS=storage", name_may_have_sign=True):
        named = parse_services(
            ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")
        )
        known = routes.setdefault(values.parse_title(title), [])
        known += [each for each in named if each not in known]
    return routes


def as_lines(pairs: Mapping[str, str | list[str]]) -> list[str]:
    return [f"{name}={value if isinstance(value, str) else ','.join(value)}" for name, value in pairs.items()]
