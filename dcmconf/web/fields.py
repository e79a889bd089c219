"""What a form is made of, and the fields that several forms have."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from dcmconf.directory.api import Directory
from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import NotFoundError
from dcmconf.model import profiles
from dcmconf.model.base import Model, described
from dcmconf.model.objects import Connection, Device, NetworkAE
from dcmconf.model.selection import Selection

Values = dict[str, Any]


@dataclass(frozen=True)
class Field:
    """A "title" is checked as it is typed; "lines" is a list; "inherit" is yes, no, or as the device.

    "choices" are check boxes, and a "catalog" is a long list of them that can be searched.
    """

    name: str
    label: str
    kind: Literal["text", "title", "lines", "block", "switch", "inherit", "choices", "catalog", "select"] = (
        "text"
    )
    help: str = ""
    value: Any = None
    required: bool = False
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Form:
    """With `only_changes`, the action gets just the values that the user changed."""

    heading: str
    fields: list[Field]
    action: Callable[[Values], Plan]
    back: str
    then: Callable[[Values], str] | None = None
    only_changes: bool = False
    introduction: str = ""


class Query(dict[str, str]):
    def __init__(self, parameters: Mapping[str, str], chosen: Callable[[str], Selection]) -> None:
        super().__init__(parameters)
        self._chosen = chosen

    def selection(self) -> Selection:
        return self._chosen(self["selection"])

    def __missing__(self, key: str) -> str:
        raise NotFoundError(f"The address of this form lacks its {key}.")


Builder = Callable[[Directory, Query], Form]
FORMS: dict[str, Builder] = {}


def form(build: Builder) -> Builder:
    FORMS[build.__name__.replace("_", "-")] = build
    return build


NAME = Field("name", "Name", required=True)
HOST = Field("host", "Host", help="A DNS name or an IP address.", required=True)
PORT = Field("port", "Port", help="Leave it empty if the device only sends.")
TITLE = Field(
    "title",
    "AE title",
    "title",
    "Up to 16 characters; case counts. CT_{n:02} takes the next free number.",
    required=True,
)
USE_RESERVED = Field("use_reserved", "Take the title if it is only reserved", "switch")
PROFILES = Field(
    "profiles",
    "Capability profiles",
    "choices",
    "With none, the AE gets Verification only; on a dcm4chee archive, those of its main AE.",
    choices=profiles.NAMES,
)


def fields_of(model: type[Model], *only: str) -> list[Field]:
    """One for each of the model's fields that people set, or for those that are named."""
    fields = {}
    for name, (about, shape) in described(model).items():
        default = model.model_fields[name].default
        if shape is bool:
            fields[name] = Field(name, about.label, "inherit" if default is None else "switch", value=default)
        elif shape is str:
            fields[name] = Field(name, about.label, help=about.help)
        else:
            fields[name] = Field(name, about.label, "lines", f"{about.help} One per line.")
    return [fields[name] for name in only or fields]


(SERIAL,) = fields_of(Device, "serial_number")
DEVICE, AE = fields_of(Device), fields_of(NetworkAE)
CONNECTION = [NAME, HOST, PORT, *fields_of(Connection), Field("tls", "Takes TLS only", "switch")]
FORCE = Field("force", "Force: remove it although something depends on it", "switch")
REMOVAL = [
    Field("keep_titles", "Keep the AE titles reserved", "switch"),
    FORCE,
]
