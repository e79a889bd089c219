"""What a client learns from the directory: where an AE can be called, and a device's start-up answer."""

import re
from typing import TYPE_CHECKING, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model import values
from dcmconf.model.base import Model, unchecked
from dcmconf.model.objects import Device, NetworkAE

if TYPE_CHECKING:
    import ssl


_HOST = re.compile(r"(?!-)[\w.:%\[\]-]{1,255}")


class Endpoint(Model):
    """A host and port at which an AE can be called."""

    host: str
    port: int
    tls: bool = False

    def __str__(self) -> str:
        return values.address(self.host, self.port) + (" (TLS)" if self.tls else "")


class Answer(Model):
    """`age` is the number of seconds since the directory gave an answer that now comes from the cache.

    It is None if that cannot be told, because the clock has been set back.
    """

    source: Literal["directory", "cache"] = "directory"
    age: float | None = None


class Resolution(Answer):
    """Where an AE can be called.

    Among a start-up answer's peers `endpoints` may be empty; `problem` says why. `cipher_suites` are those
    that its TLS connections list.
    """

    title: str
    device: str | None
    endpoints: list[Endpoint]
    problem: str | None = None
    cipher_suites: list[str] = Field(default_factory=list)
    demands_identity: list[str] = Field(default_factory=list)

    @model_serializer(mode="wrap")
    def _as_ever_unless_used(self, usual: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        rare = ("cipher_suites", "demands_identity")
        return {name: value for name, value in usual(self).items() if value or name not in rare}


class StartupConfig(Answer):
    """A device's own configuration, its preferred peers, and the certificates (PEM) that it is to trust."""

    device: Device
    peers: list[Resolution]
    trusted_certificates: list[str] = Field(default_factory=list)
    time_servers: list[str] = Field(default_factory=list)

    def peer(self, title: str) -> Resolution:
        for peer in self.peers:
            if values.squeeze(peer.title) == values.squeeze(title):
                return peer
        raise NotFoundError(f"{title!r} is not a preferred peer of {self.device.name!r}.")

    @property
    def trust_pem(self) -> str:
        return "".join(self.trusted_certificates)

    def ssl_context(self, *, server_side: bool = False) -> "ssl.SSLContext":
        """A context that accepts only the authorized nodes. Load this node's own key into it."""
        import ssl

        if not self.trusted_certificates:
            raise InvalidInputError(
                f"Device {self.device.name!r} has no authorized node certificates. "
                "Add them with 'dcmconf cert add --authorized'."
            )
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server_side else ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # H.1.1.1 authorizes nodes by certificate, not by host name, and a node's own may be the anchor.
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.load_verify_locations(cadata=self.trust_pem)
        return context


class Reservation(Model):
    """A title that is taken. `device` is None while it is only reserved.

    `reserved_for` is the device whose own account may use it.
    """

    title: str
    device: str | None
    registered: bool = True
    reserved_for: str | None = None

    @model_serializer(mode="wrap")
    def _as_ever_unless_handed(self, usual: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """With no return type, the schema stays that of the fields."""
        return {name: value for name, value in usual(self).items() if value or name != "reserved_for"}


class AESummary(Model):
    """One line of an inventory. `installed` takes inheritance into account."""

    title: str
    device: str
    description: str | None
    acceptor: bool
    initiator: bool
    installed: bool
    clusters: list[str]
    preferred_called: list[str]
    endpoints: list[Endpoint]
    problem: str | None


def endpoints_of(device: Device, ae: NetworkAE) -> tuple[list[Endpoint], str | None]:
    """The endpoints that can really be called, or none and the first reason why."""
    if not device.is_installed(ae):
        return (
            [],
            "it is not installed"
            if ae.installed is False
            else f"its device {device.name!r} is not installed",
        )
    if not ae.acceptor:
        return [], "it does not accept associations"
    if not (connections := device.connections_of(ae)):
        return [], "it refers to no connection of its device"
    if not (connections := [each for each in connections if each.speaks_dicom]):
        return [], "none of its connections speaks DICOM"
    if not (connections := [each for each in connections if each.host and 0 < (each.port or 0) < 65536]):
        return [], "none of its connections has a port"
    # Any LDAP client may have written the host, and it goes into other programs' files and command lines.
    if not (connections := [each for each in connections if _HOST.fullmatch(each.host)]):
        return [], "the host of its connection is neither a name nor an address"
    if not (connections := list(filter(device.is_installed, connections))):
        return [], "none of its connections with a port is installed"
    return [
        unchecked(Endpoint, {"host": each.host, "port": each.port, "tls": each.tls}) for each in connections
    ], None


def is_tls_only(device: Device, ae: NetworkAE) -> bool:
    """Such an AE calls nobody in clear."""
    connections = list(filter(device.is_installed, device.connections_of(ae)))
    return bool(connections) and all(each.tls for each in connections)


def suites_of(device: Device, ae: NetworkAE, port: int | None = None) -> list[str]:
    """The cipher suites of the AE's installed connections, or of those with this port."""
    connections = filter(device.is_installed, device.connections_of(ae))
    return list(
        dict.fromkeys(
            one for each in connections if port in (None, each.port) for one in each.tls_cipher_suites
        )
    )


def resolve(device: Device, ae: NetworkAE, asked: str | None = None) -> Resolution:
    """The answer bears the title that was `asked` for, which may be an alias."""
    endpoints, problem = endpoints_of(device, ae)
    suites = suites_of(device, ae) if any(each.tls for each in endpoints) else []
    return unchecked(
        Resolution,
        {
            "source": "directory",
            "age": None,
            "title": asked or ae.title,
            "device": device.name,
            "endpoints": endpoints,
            "problem": problem,
            "cipher_suites": suites,
            "demands_identity": ae.demands_identity,
        },
    )


def summarize(device: Device, ae: NetworkAE) -> AESummary:
    endpoints, problem = endpoints_of(device, ae)
    return unchecked(
        AESummary,
        {
            "title": ae.title,
            "device": device.name,
            "description": ae.description,
            "acceptor": ae.acceptor,
            "initiator": ae.initiator,
            "installed": device.is_installed(ae),
            "clusters": ae.clusters,
            "preferred_called": ae.preferred_called,
            "endpoints": endpoints,
            "problem": problem,
        },
    )


def ae_in_full(device: Device, ae: NetworkAE) -> dict[str, object]:
    """An AE by itself in JSON: its fields, its device's name, and where it can be called."""
    return {
        **ae.model_dump(mode="json"),
        **resolve(device, ae).model_dump(mode="json", include={"device", "endpoints", "problem"}),
    }
