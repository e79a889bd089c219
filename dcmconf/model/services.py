"""A DICOM service as DNS advertises it (H.2)."""

from typing import Literal
from urllib.parse import quote

from pydantic import Field

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.base import Model

NAMES = ("dicom", "dicom-tls", "dicom-iscl", "dicomweb", "dicomweb-tls")
TITLE_KEY, TYPE_KEY, PATH_KEY = "AET", "PrimaryDeviceType", "DICOMWebPath"


class Service(Model):
    """`url` is a DICOMweb root. `status` and `device` come from comparing with a directory."""

    title: str | None
    service: str
    host: str
    port: int
    url: str | None = None
    instance: str | None = None
    device_type: str | None = None
    path: str | None = None
    addresses: list[str] = Field(default_factory=list)
    status: Literal["new", "matching", "moved"] | None = None
    device: str | None = None

    @classmethod
    def at(
        cls, service: str, host: str, port: int, instance: str | None, text: dict[str, str], **more: object
    ) -> "Service":
        """`text` holds the TXT record's values under lower-case keys."""
        try:
            title = values.parse_title(text.get(TITLE_KEY.lower()) or instance or "")
        except InvalidInputError:
            title = None
        path = url = None
        if service.startswith("dicomweb"):
            path = text.get(PATH_KEY.lower(), "").strip("/")
            scheme = "https" if service.endswith("-tls") else "http"
            url = (
                f"{scheme}://{values.address(host, port)}/{quote(path, safe='/%:@!$&()*+,;=')}".removesuffix(
                    "/"
                )
            )
        kind = text.get(TYPE_KEY.lower()) or None
        return cls.model_validate(
            dict(
                title=title,
                service=service,
                host=host,
                port=port,
                url=url,
                instance=instance,
                device_type=kind,
                path=path,
                **more,
            )
        )

    @property
    def text(self) -> dict[str, str]:
        """What its TXT record says."""
        pairs = {TITLE_KEY: self.title, TYPE_KEY: self.device_type, PATH_KEY: self.path}
        return {key: value for key, value in pairs.items() if value}


def parse_text(strings: list[bytes]) -> dict[str, str]:
    """RFC 6763 6.4: keys have no case, and the first of a key counts."""
    pairs = [string.decode(errors="replace").partition("=") for string in reversed(strings)]
    return {key.strip().lower(): value for key, _, value in pairs}


def label_for(address: str) -> str:
    """SRV records name hosts, so an address is given a name of this form."""
    return (
        "dicom-ip-"
        + address.partition("%")[0].replace(".", "-").replace(":", "-").lower()
        + "0" * address.endswith(":")
    )


def host_of(target: str, addresses: list[str]) -> str:
    """The address again, where the target is a name made by `label_for`."""
    return next((each for each in addresses if target.lower().partition(".")[0] == label_for(each)), target)
