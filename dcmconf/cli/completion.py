"""Device names, AE titles and profiles for the shell's completion."""

import itertools
import logging
import os
import re
import shlex
from collections.abc import Callable
from typing import Any, Self

import typer

from dcmconf import settings
from dcmconf.cli.framework import connection_options
from dcmconf.errors import DcmconfError

PATIENCE = 2  # seconds
VARIABLE, _REPLACED = "_DCMCONF_COMPLETE", "_DCMCONF_REPLACED"
_CUT = re.compile("[:=]+")
_WITHIN = {
    "'": str.maketrans({"'": r"'\''"}),
    '"': str.maketrans({"!": "\"'!'\"", **{each: f"\\{each}" for each in '"$`\\'}}),
}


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


def rejoin_words() -> None:
    """bash cuts URLs, options and titles at colons and equals signs, and typer does not know that."""
    if "bash" not in os.environ.get(VARIABLE, "") or not os.environ.get("COMP_CWORD", "").isdecimal():
        return
    pieces = os.environ.get("COMP_WORDS", "").split("\n")[: int(os.environ["COMP_CWORD"]) + 1]
    words: list[str] = []
    for earlier, piece in itertools.pairwise(["", *pieces]):
        if words and piece and (_CUT.fullmatch(piece) or _CUT.fullmatch(earlier)):
            words[-1] += piece
        else:
            words.append(piece)
    if len(words) < len(pieces):
        os.environ.update(COMP_WORDS="\n".join(words), COMP_CWORD=str(len(words) - 1))
        os.environ[_REPLACED] = "" if _CUT.fullmatch(pieces[-1]) else pieces[-1]


def _for_the_shell(names: list[str], typed: str) -> list[str]:
    """bash puts an offer as it is in the place of the word's last piece. Other shells quote it."""
    if "bash" not in os.environ.get(VARIABLE, ""):
        return names
    quote, staying = _open_quote(os.environ.get("COMP_WORDS", "")), 0
    if _REPLACED in os.environ:
        staying = max(0, len(typed) - len("".join(shlex.split(os.environ[_REPLACED] + quote))))

    def spelling(rest: str) -> str:
        if not quote:
            return rest and shlex.quote(rest)
        text = rest.translate(_WITHIN[quote])
        # bash takes a quote at either end of an offer for the word's own.
        return f"{quote}{text}{quote}" if quote in (text[:1], text[-1:]) else text

    return [_Offer.of(name, spelling(name[staying:])) for name in names]


def _known(context: typer.Context, kind: str) -> list[str]:
    if kind == "PROFILE":
        from dcmconf.model import profiles

        return sorted(profiles.NAMES)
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
    """For the parameters that name an existing device, AE or profile. It never asks, nor complains."""
    kind = "AET" if metavar in ("FROM", "TO") else (metavar or "").strip("[].")

    def complete(context: typer.Context, incomplete: str) -> list[str]:
        logging.disable()
        try:
            names = _known(context, kind)
        except (DcmconfError, OSError):
            return []
        return _for_the_shell(
            [name for name in names if name.startswith(incomplete) and name.isprintable()], incomplete
        )

    return complete if kind in ("DEVICE", "AET", "PROFILE") else None
