"""Device names and AE titles for the shell's completion."""

import logging
import os
import shlex
from collections.abc import Callable
from typing import Any, Self

import typer

from dcmconf import settings
from dcmconf.cli.framework import connection_options
from dcmconf.errors import DcmconfError

PATIENCE = 2  # seconds


class _Offer(str):
    """A name as the shell has to have it. typer compares that with the word which the shell has unquoted."""

    name: str

    @classmethod
    def of(cls, name: str, spelling: str) -> Self:
        offer = cls(spelling)
        offer.name = name
        return offer

    def startswith(self, prefix: str) -> bool:  # type: ignore[override]
        return self.name.startswith(prefix)


def _open_quote(line: str) -> str:
    for quote in ("", "'", '"'):
        try:
            shlex.split(line + quote)
        except ValueError:
            continue
        return quote
    return ""


def _for_the_shell(names: list[str]) -> list[str]:
    """bash inserts an offer as it is. Other shells quote it themselves."""
    if "bash" not in os.environ.get("_DCMCONF_COMPLETE", ""):
        return names
    if quote := _open_quote(os.environ.get("COMP_WORDS", "")):
        special = {"'": set("'"), '"': set('"$`\\!')}[quote]
        return [name for name in names if special.isdisjoint(name)]
    return [_Offer.of(name, shlex.quote(name)) for name in names]


def _known(context: typer.Context, kind: str) -> list[str]:
    from dcmconf.directory.api import Directory
    from dcmconf.store.base import Scope
    from dcmconf.tree import schema
    from dcmconf.tree.filters import of_class

    names = {each.name for each in connection_options()}
    given: dict[str, Any] = {}
    for level in filter(None, (context.find_root(), context.parent, context)):
        given |= {name: value for name, value in level.params.items() if value and name in names}
    object_class, attribute = (
        (schema.AE, schema.TITLE) if kind == "AET" else (schema.DEVICE, schema.DEVICE_NAME)
    )
    with Directory(settings.load(**{"timeout": PATIENCE, **given})) as directory:
        store = directory._store
        found = store.search(store.layout.devices, Scope.SUBTREE, of_class(object_class), [attribute])
    return sorted({entry.text(attribute) for entry in found})


def completer(metavar: str | None) -> Callable[[typer.Context, str], list[str]] | None:
    """For the parameters that name a device or an AE which is there. It never asks, nor complains."""
    kind = "AET" if metavar in ("FROM", "TO") else (metavar or "").strip("[].")

    def complete(context: typer.Context, incomplete: str) -> list[str]:
        logging.disable()
        try:
            names = _known(context, kind)
        except (DcmconfError, OSError):
            return []
        return _for_the_shell([name for name in names if name.startswith(incomplete) and name.isprintable()])

    return complete if kind in ("DEVICE", "AET") else None
