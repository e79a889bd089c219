"""How the model's fields of names and values are stored: one attribute value for each.

A list whose order counts is one value, since those of an attribute have no order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from dcmconf.model.objects import name_key
from dcmconf.model.values import squeeze
from dcmconf.tree import schema


class Codec(NamedTuple):
    read: Callable[[list[str]], Any]
    write: Callable[[Any], list[str]]
    key: Callable[[str], str] | None = None

    def merged(self, stored: Any, given: Any) -> Any:
        """A name that is there keeps its place and its spelling."""
        if not self.key:
            return given
        spelt = {self.key(name): name for name in stored}
        return {**stored, **{spelt.get(self.key(name), name): value for name, value in given.items()}}


def _read_services(texts: list[str]) -> dict[str, list[str]]:
    services: dict[str, list[str]] = {}
    for service, _, title in (text.partition(" ") for text in texts):
        services.setdefault(title, []).append(service)
    return services


_NAMED_TEXTS = Codec(
    lambda texts: {name: value for name, _, value in (text.partition("=") for text in texts)},
    lambda fields: [f"{name}={value}" for name, value in fields.items() if value],
    name_key,
)
CODECS = {
    "dcmconfNameServer": Codec(
        lambda texts: " ".join(texts).split(), lambda words: [" ".join(words)] if words else []
    ),
    schema.FIELD: _NAMED_TEXTS,
    schema.PEER_SETTINGS: _NAMED_TEXTS,
    schema.PEER_SERVICE: Codec(
        _read_services,
        lambda services: [f"{each} {title}" for title, named in services.items() for each in named],
        squeeze,
    ),
}
