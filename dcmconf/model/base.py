"""What all models share: they are immutable, reject unknown fields, and raise dcmconf's own errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, cast, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from dcmconf.errors import InvalidInputError, raise_all

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class Ldap:
    """The attribute that stores a field, and the auxiliary class it needs where the standard has no place."""

    attribute: str
    auxiliary: str | None = None


@dataclass(frozen=True)
class About:
    """How people meet a field. Flags, forms, pages, filters and spreadsheets are drawn from this."""

    label: str
    help: str
    flag: str | None = None
    metavar: str = "TEXT"
    column: str | None = None  # as exported
    headers: str = ""  # others, without case or punctuation; earlier ones win where a sheet has several
    keyword: str | None = None  # of the same attribute in a DICOM file


def faults(error: ValidationError) -> Iterator[tuple[Location, str]]:
    """Where each fault lies, and one sentence about it."""
    for fault in error.errors(include_url=False):
        cause = fault.get("ctx", {}).get("error")
        field = next((part for part in reversed(fault["loc"]) if isinstance(part, str)), "the value")
        if isinstance(cause, InvalidInputError):
            message = str(cause)
        elif fault["type"] == "extra_forbidden":
            message = f"There is no field {field!r}."
        elif fault["type"] == "missing":
            message = f"The field {field!r} is missing."
        else:
            message = f"{field}: {fault['msg'].replace('Input', 'this', 1)}, not {repr(fault['input'])[:60]}."
        yield fault["loc"], message


class Model(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, ser_json_bytes="base64", val_json_bytes="base64"
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **values: Any) -> None:
            try:
                super().__init__(**values)
            except ValidationError as error:
                problems = [message for _, message in faults(error)]
            else:
                return
            raise_all(problems, f"not a valid {type(self).__name__}")

        # Keeps pydantic from calling this for nested models, which would lose the places of their faults.
        __init__.__pydantic_base_init__ = True


@cache
def described(model: type[Model]) -> dict[str, tuple[About, type]]:
    """The fields that people set, each with its shape: str, bool, list or dict."""
    found = {}
    for name, field in model.model_fields.items():
        annotation = field.annotation
        shape = get_origin(annotation) if get_origin(annotation) in (list, dict) else str
        if annotation in (bool, bool | None):
            shape = bool
        for mark in field.metadata:
            if isinstance(mark, About):
                found[name] = mark, cast(type, shape)
    return found


M = TypeVar("M", bound=Model)


_SLOTS = ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
_set_fields, _set_given, _set_extra, _set_private = (vars(BaseModel)[name].__set__ for name in _SLOTS)


@cache
def _every_field(kind: type[Model]) -> set[str]:
    """One set serves all instances: they are frozen, and a copy gets its own."""
    return set(kind.model_fields)


def unchecked(kind: type[M], fields: dict[str, Any]) -> M:
    """A model from a value for every field. As `model_construct`, at a tenth of its cost."""
    model = object.__new__(kind)
    _set_fields(model, fields)
    _set_given(model, _every_field(kind))
    _set_extra(model, None)
    _set_private(model, None)
    return model
