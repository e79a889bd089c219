"""What a form is made of, and the fields that several forms have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from dcmconf.directory.planning.plan import Plan
from dcmconf.errors import NotFoundError
from dcmconf.model import profiles

Values = dict[str, Any]


@dataclass(frozen=True)
class Field:
    """A "title" is checked as it is typed; "lines" is a list; "inherit" is yes, no, or as the device."""

    name: str
    label: str
    kind: Literal["text", "title", "lines", "block", "switch", "inherit", "choices"] = "text"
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
    def __missing__(self, key: str) -> str:
        raise NotFoundError(f"The address of this form lacks its {key}.")


NAME = Field("name", "Name", required=True)
HOST = Field("host", "Host", help="A DNS name or an IP address.", required=True)
PORT = Field("port", "Port", help="Leave it empty if the device only sends.")
TITLE = Field("title", "AE title", "title", "Up to 16 characters. Case counts.", required=True)
USE_RESERVED = Field("use_reserved", "Take the title if it is only reserved", "switch")
PROFILES = Field(
    "profiles",
    "Capability profiles",
    "choices",
    "With none, the AE gets Verification only; on a dcm4chee archive, those of its main AE.",
    choices=profiles.NAMES,
)
_DESCRIPTION = Field("description", "Description")
SERIAL = Field("serial_number", "Serial number", help="A modality can find its configuration by it.")
DEVICE = [
    Field("types", "Types", "lines", "One per line: CT, MR, US, PT, ARCHIVE, WSD and so on."),
    Field("departments", "Departments", "lines", "One per line."),
    Field("manufacturer", "Manufacturer"),
    Field("model", "Model"),
    SERIAL,
    _DESCRIPTION,
]
AE = [
    Field("preferred_called", "Sends to", "lines", "AE titles, one per line."),
    Field("preferred_calling", "Expects calls from", "lines", "AE titles, one per line."),
    Field("clusters", "Clusters", "lines", "One per line."),
    Field("character_sets", "Character sets", "lines", "Such as ISO_IR 192, one per line."),
    _DESCRIPTION,
    Field("installed", "Installed", "inherit"),
    Field("acceptor", "Accepts associations", "switch", value=True),
    Field("initiator", "Initiates associations", "switch", value=True),
]
CONNECTION = [
    NAME,
    HOST,
    PORT,
    Field("installed", "Installed", "inherit"),
    Field("web_path", "DICOMweb path", help="Only if it serves DICOMweb and no associations."),
    Field("tls", "Takes TLS only", "switch"),
]
FORCE = Field("force", "Force: remove it although something depends on it", "switch")
REMOVAL = [
    Field("keep_titles", "Keep the AE titles reserved", "switch"),
    FORCE,
]
