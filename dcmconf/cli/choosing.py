"""The flags that choose devices and AEs."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, cast

from dcmconf.cli.framework import declare
from dcmconf.cli.options import ByRole, BySopClass, ByTitle, option

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory
    from dcmconf.model.selection import Selection

Command = Callable[..., None]
Where = Annotated[
    list[str] | None,
    option(
        "--where",
        "NAME=PATTERN",
        "Choose by name, site, department, type, status, host, title, peer, cluster or any field, "
        "as in site=North or 'Room=B*'. Repeatable.",
    ),
]
_FILTERS: dict[str, Any] = {
    "site": Annotated[str | None, option("--site", "NAME", "Only this site. Text filters take * and ?.")],
    "type": Annotated[str | None, option("--type", "TYPE", "Only this device type.")],
    "cluster": Annotated[str | None, option("--cluster", "NAME", "Only this application cluster.")],
    "department": Annotated[str | None, option("--department", "NAME", "Only this department.")],
    "status": Annotated[
        str | None, option("--status", "STATUS", "Only those installed, retired, up, down or unknown.")
    ],
    "host": Annotated[str | None, option("--host", "HOST", "Only this host.")],
    "title": ByTitle,
    "sop_class": BySopClass,
    "role": ByRole,
    "field": Annotated[
        str | None,
        option(
            "--field",
            "NAME=PATTERN",
            "Only with this in a field, your own or any other: 'Room=B*', mac=00:*.",
        ),
    ],
}


def filters(function: Command) -> Command:
    """Gives a command --where and a flag for each usual filter, in place of its parameter `selection`."""
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in {**_FILTERS, "where": Where}.items()
    ]

    @functools.wraps(function)
    def with_filters(*arguments: Any, where: list[str] | None, **given: Any) -> None:
        from dcmconf.model import selection

        flags = cast("Selection", {name: given.pop(name) for name in _FILTERS})
        function(*arguments, **given, selection=selection.combined(flags, selection.parse_where(where or ())))

    own = [each for each in inspect.signature(function).parameters.values() if each.name != "selection"]
    declare(with_filters, [*own, *added])
    return with_filters


def chosen(directory: "Directory", where: "list[str] | Selection | None") -> "Selection":
    """With up and down looked up in the monitor's results."""
    from dcmconf.model.selection import parse_where

    selection = where if isinstance(where, dict) else parse_where(where or ())
    if not selection.get("status"):
        return selection
    from dcmconf.monitor.status import by_state

    return by_state(directory, selection)
