"""Device, Network AE, Network Connection and Transfer Capability (H.1.1.1 to H.1.1.4)."""

import base64
import unicodedata
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model import uids, values
from dcmconf.model.base import Ldap, Model

T = TypeVar("T")


def _distinct(items: list[str]) -> list[str]:
    return list(dict.fromkeys(items))


def _listed(value: Any) -> Any:
    return [] if value is None else [value] if isinstance(value, str | bytes) else value


AETitle = Annotated[str, AfterValidator(values.parse_title)]
Name = Annotated[str, AfterValidator(values.parse_name)]
Text = Annotated[str, AfterValidator(values.parse_text)]
Code = Annotated[str, AfterValidator(values.parse_code)]
Host = Annotated[str, AfterValidator(values.parse_host)]
Port = Annotated[int, BeforeValidator(values.parse_port)]
Role = Annotated[str, AfterValidator(values.parse_role)]
SOPClass = Annotated[str, AfterValidator(uids.parse_sop_class)]
TransferSyntax = Annotated[str, AfterValidator(uids.parse_transfer_syntax)]
Binary = Annotated[
    bytes, PlainSerializer(lambda data: base64.b64encode(data).decode(), str, when_used="json")
]
Many = Annotated[list[T], BeforeValidator(_listed), AfterValidator(_distinct)]


def name_key(name: str) -> str:
    """Names are compared without regard to case or spacing."""
    return values.squeeze(unicodedata.normalize("NFKC", name)).lower()


class TransferCapability(Model):
    """One SOP class in one role. UIDs may be given by keyword; they are held as UIDs."""

    sop_class: Annotated[SOPClass, Ldap("dicomSOPClass")]
    role: Annotated[Role, Ldap("dicomTransferRole")]
    transfer_syntaxes: Annotated[Many[TransferSyntax], Ldap("dicomTransferSyntax"), Field(min_length=1)] = (
        Field(default_factory=lambda: [uids.EXPLICIT_LITTLE, uids.IMPLICIT_LITTLE])
    )
    name: Annotated[Name | None, Ldap("cn")] = None


class Connection(Model):
    """One TCP port of a device. Without a name of its own it goes by `host:port`."""

    name: Annotated[Name, Ldap("cn")] = ""
    host: Annotated[Host, Ldap("dicomHostname")]
    port: Annotated[Port | None, Ldap("dicomPort")] = None
    tls_cipher_suites: Annotated[Many[Code], Ldap("dicomTLSCipherSuite")] = Field(default_factory=list)
    installed: Annotated[bool | None, Ldap("dicomInstalled")] = None
    web_path: Annotated[Code | None, Ldap("dcmconfWebPath", "dcmconfWebConnection")] = None
    protocol: Annotated[Code | None, Ldap("dcmProtocol", "dcmNetworkConnection")] = None

    @model_validator(mode="after")
    def _go_by_address(self) -> Self:
        self.__dict__["name"] = self.name or self.address
        return self

    @property
    def address(self) -> str:
        return values.address(self.host, self.port)

    @property
    def tls(self) -> bool:
        """H.1.1.3: listing a cipher suite means that TLS must be used."""
        return bool(self.tls_cipher_suites)

    @property
    def speaks_dicom(self) -> bool:
        return self.protocol in (None, "DICOM") and self.web_path is None


class NetworkAE(Model):
    """An application entity. `connections` are names of its device's; a new AE that names none gets all."""

    title: Annotated[AETitle, Ldap("dicomAETitle")]
    description: Annotated[Text | None, Ldap("dicomDescription")] = None
    acceptor: Annotated[bool, Ldap("dicomAssociationAcceptor")] = True
    initiator: Annotated[bool, Ldap("dicomAssociationInitiator")] = True
    installed: Annotated[bool | None, Ldap("dicomInstalled")] = None
    connections: Many[Text] = Field(default_factory=list)
    clusters: Annotated[Many[Text], Ldap("dicomApplicationCluster")] = Field(default_factory=list)
    preferred_called: Annotated[Many[AETitle], Ldap("dicomPreferredCalledAETitle")] = Field(
        default_factory=list
    )
    preferred_calling: Annotated[Many[AETitle], Ldap("dicomPreferredCallingAETitle")] = Field(
        default_factory=list
    )
    character_sets: Annotated[Many[Code], Ldap("dicomSupportedCharacterSet")] = Field(default_factory=list)
    aliases: Annotated[Many[AETitle], Ldap("dcmOtherAETitle", "dcmNetworkAE")] = Field(default_factory=list)
    vendor_data: Annotated[Many[Binary], Ldap("dicomVendorData")] = Field(default_factory=list)
    capabilities: list[TransferCapability] = Field(default_factory=list)


class Device(Model):
    """A scanner, archive, workstation or other system, with its connections and AEs."""

    name: Annotated[Name, Ldap("dicomDeviceName")]
    installed: Annotated[bool, Ldap("dicomInstalled")] = True
    description: Annotated[Text | None, Ldap("dicomDescription")] = None
    types: Annotated[Many[Code], Ldap("dicomPrimaryDeviceType")] = Field(default_factory=list)
    manufacturer: Annotated[Text | None, Ldap("dicomManufacturer")] = None
    model: Annotated[Text | None, Ldap("dicomManufacturerModelName")] = None
    serial_number: Annotated[Text | None, Ldap("dicomDeviceSerialNumber")] = None
    software_versions: Annotated[Many[Text], Ldap("dicomSoftwareVersion")] = Field(default_factory=list)
    station_name: Annotated[Text | None, Ldap("dicomStationName")] = None
    institutions: Annotated[Many[Text], Ldap("dicomInstitutionName")] = Field(default_factory=list)
    institution_addresses: Annotated[Many[Text], Ldap("dicomInstitutionAddress")] = Field(
        default_factory=list
    )
    departments: Annotated[Many[Text], Ldap("dicomInstitutionDepartmentName")] = Field(default_factory=list)
    department_types: Annotated[Many[Code], Ldap("dicomInstitutionDepartmentType", "dcmconfDevice")] = Field(
        default_factory=list
    )
    issuer_of_patient_id: Annotated[Text | None, Ldap("dicomIssuerOfPatientID")] = None
    related_devices: Annotated[Many[Text], Ldap("dicomRelatedDeviceReference")] = Field(default_factory=list)
    node_certificates: Annotated[Many[Text], Ldap("dicomThisNodeCertificateReference")] = Field(
        default_factory=list
    )
    authorized_certificates: Annotated[Many[Text], Ldap("dicomAuthorizedNodeCertificateReference")] = Field(
        default_factory=list
    )
    vendor_data: Annotated[Many[Binary], Ldap("dicomVendorData")] = Field(default_factory=list)
    connections: list[Connection] = Field(default_factory=list)
    aes: list[NetworkAE] = Field(default_factory=list)

    @model_validator(mode="after")
    def _children_are_distinct(self) -> Self:
        for kind, keys in (
            ("connections named", [name_key(connection.name) for connection in self.connections]),
            ("AEs titled", [values.squeeze(ae.title) for ae in self.aes]),
        ):
            seen: set[str] = set()
            for key in keys:
                if key in seen:
                    raise InvalidInputError(f"Device {self.name!r} has two {kind} {key!r}.")
                seen.add(key)
        return self

    def is_installed(self, part: NetworkAE | Connection) -> bool:
        """H.1.1.2, H.1.1.3: a part that does not say inherits from the device."""
        return self.installed if part.installed is None else part.installed

    def ae(self, title: str) -> NetworkAE:
        for ae in self.aes:
            if values.squeeze(title) in map(values.squeeze, [ae.title, *ae.aliases]):
                return ae
        raise NotFoundError(f"Device {self.name!r} has no AE {title!r}.")

    def main_ae(self, title: str | None = None) -> NetworkAE:
        """The AE of that title; with none, the one that most looks like the device's way out."""
        if not title and not self.aes:
            raise NotFoundError(f"Device {self.name!r} has no AE.")
        return (
            self.ae(title)
            if title
            else max(
                self.aes, key=lambda ae: (self.is_installed(ae), ae.initiator, bool(ae.preferred_called))
            )
        )

    def connections_of(self, ae: NetworkAE) -> list[Connection]:
        """The AE's connections, in the order in which it lists them."""
        by_name = {name_key(connection.name): connection for connection in self.connections}
        return [by_name[key] for key in map(name_key, ae.connections) if key in by_name]


def outline(device: Device) -> dict[str, Any]:
    """A device as lists show it in JSON: without the capabilities, which they do not read."""
    return device.model_dump(mode="json", exclude={"aes": {"__all__": {"capabilities"}}})
