"""What the writers of formats other than LDIF are given."""

import hashlib
from dataclasses import dataclass, field

from dcmconf.errors import InvalidInputError
from dcmconf.formats.source import Source
from dcmconf.model import answers
from dcmconf.model.answers import Endpoint
from dcmconf.model.links import Link, Party
from dcmconf.model.objects import Device
from dcmconf.model.site import SiteSettings
from dcmconf.model.values import ANY_TITLE


def fingerprint(identity: str) -> str:
    """Tells one directory from another, and does not give its path or address away."""
    return hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:16]


@dataclass
class Export:
    """`own` is the AE whose configuration is being written; `links` has those of all devices.

    A writer adds to `notes` whatever its format cannot express.
    """

    devices: list[Device]
    links: list[Link]
    reserved_titles: list[str]
    own: Party | None = None
    notes: list[str] = field(default_factory=list)
    directory: str = ""  # its fingerprint
    site: SiteSettings = field(default_factory=SiteSettings)
    everyone: list[Device] = field(default_factory=list)  # where there are links
    existing: Source | None = None  # the file that it is to be written over

    def require_own(self) -> Party:
        if self.own is None:
            raise InvalidInputError("This format describes one AE; name it with --aet.")
        return self.own

    def acceptors(self) -> list[tuple[Party, list[Endpoint]]]:
        """The AEs that can be called, other than `own`. The rest are noted."""
        found = []
        for party in (Party(device, ae) for device in self.devices for ae in device.aes):
            resolution = answers.resolve(*party)
            if party.ae.title == ANY_TITLE:
                self.notes.append(
                    f"Left out AE {ANY_TITLE!r} of {party.device.name!r}: it stands for any title."
                )
            elif resolution.problem:
                self.notes.append(f"Left out AE {party.ae.title!r}: {resolution.problem}.")
            elif not self.own or self.own.ae.title != party.ae.title:
                found.append((party, resolution.endpoints))
        return found

    def first_endpoint(self, party: Party, endpoints: list[Endpoint]) -> Endpoint:
        if len(endpoints) > 1:
            self.notes.append(
                f"AE {party.ae.title!r} has {len(endpoints)} addresses and this format one; "
                f"took {endpoints[0]}."
            )
        return endpoints[0]
