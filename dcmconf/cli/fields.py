"""Flags that are drawn from the model's fields."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from dcmconf.cli.framework import declare, stated
from dcmconf.cli.options import option
from dcmconf.model.base import Model, described

Command = Callable[..., None]
_TYPES: dict[type, Any] = {bool: bool | None, str: str | None}


def flags_of(
    model: type[Model], *only: str, also: Mapping[type[Model], Sequence[str]] | None = None
) -> Callable[[Command], Command]:
    """Gives a command a flag for each field that has one, in place of its parameter `fields`.

    That then holds the fields that were given. `also` names fields of other models.
    """
    parameters = {}
    chosen = {name: each for name, each in described(model).items() if name in only or not only}
    chosen |= {name: described(other)[name] for other, names in (also or {}).items() for name in names}
    for name, (about, shape) in chosen.items():
        if about.flag:
            kind = _TYPES.get(shape, list[str] | None)
            text = about.help if shape in _TYPES else f"{about.help} Repeatable."
            flag = option(about.flag, None if shape is bool else about.metavar, text)
            parameters[name] = inspect.Parameter(
                f"field_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind, flag],
            )

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_fields(*arguments: Any, **given: Any) -> None:
            fields = stated(**{name: given.pop(each.name) for name, each in parameters.items()})
            function(*arguments, **given, fields=fields)

        own = [each for each in inspect.signature(function).parameters.values() if each.name != "fields"]
        declare(with_fields, [*own, *parameters.values()])
        return with_fields

    return decorate
