"""Device, Network AE, Network Connection and Transfer Capability (H.1.1.1 to H.1.1.4)."""

import base64
import unicodedata
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model import pairs, uids, values
from dcmconf.model.base import About, Ldap, Model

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
Mac = Annotated[str, AfterValidator(values.parse_mac)]
IpAddress = Annotated[str, AfterValidator(values.parse_ip)]
IdentityType = Annotated[str, AfterValidator(values.parse_identity_type)]
OwnFields = Annotated[dict[str, str], BeforeValidator(pairs.parse_fields)]
Services = Annotated[dict[str, list[str]], BeforeValidator(pairs.parse_routes)]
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
    installed: Annotated[
        bool | None,
        Ldap("dicomInstalled"),
        About("Installed", "Whether it is on the network now.", "--installed/--not-installed"),
    ] = None
    web_path: Annotated[
        Code | None,
        Ldap("dcmconfWebPath", "dcmconfWebConnection"),
        About("DICOMweb path", "It serves DICOMweb at this path, and no associations.", "--web-path", "PATH"),
    ] = None
    mac: Annotated[
        Mac | None,
        Ldap("dcmconfMacAddress", "dcmconfHardware"),
        About(
            "MAC address",
            "Its MAC address, in any usual spelling.",
            "--mac",
            "MAC",
            column="MAC Address",
            headers="macaddr hardwareaddress physicaladdress",
        ),
    ] = None
    fixed_address: Annotated[
        IpAddress | None,
        Ldap("dcmconfFixedAddress", "dcmconfAddressed"),
        About(
            "Fixed address", "Its IP address, where its host is a name.", "--fixed-address --ip", "ADDRESS"
        ),
    ] = None
    protocol: Annotated[Code | None, Ldap("dcmProtocol", "dcmNetworkConnection")] = None

    @model_validator(mode="after")
    def _go_by_address(self) -> Self:
        self.__dict__["name"] = self.name or self.address
        return self

    @property
    def address(self) -> str:
        return values.address(self.host, self.port)

    @property
    def ip(self) -> str | None:
        """The host if that is an address, else the fixed address."""
        known = (each for each in (self.host, self.fixed_address) if each and values.is_address(each))
        return next(map(values.parse_ip, known), None)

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
    description: Annotated[
        Text | None,
        Ldap("dicomDescription"),
        About("Description", "Free text.", "--description", column="AE Description", headers="aedesc"),
    ] = None
    acceptor: Annotated[
        bool,
        Ldap("dicomAssociationAcceptor"),
        About(
            "Accepts associations",
            "Whether it can be called. A new AE can if it has a port.",
            "--acceptor/--no-acceptor",
            column="Acceptor",
        ),
    ] = True
    initiator: Annotated[
        bool,
        Ldap("dicomAssociationInitiator"),
        About(
            "Initiates associations",
            "Whether it calls others.",
            "--initiator/--no-initiator",
            column="Initiator",
        ),
    ] = True
    installed: Annotated[
        bool | None,
        Ldap("dicomInstalled"),
        About(
            "Installed",
            "Whether it is on the network now.",
            "--installed/--not-installed",
            column="AE Installed",
        ),
    ] = None
    connections: Many[Text] = Field(default_factory=list)
    clusters: Annotated[
        Many[Text],
        Ldap("dicomApplicationCluster"),
        About(
            "Clusters",
            "An application cluster.",
            "--cluster",
            "NAME",
            column="Cluster",
            headers="applicationcluster",
        ),
    ] = Field(default_factory=list)
    preferred_called: Annotated[
        Many[AETitle],
        Ldap("dicomPreferredCalledAETitle"),
        About(
            "Sends to",
            "An AE that it prefers to call.",
            "--peer",
            "AET",
            column="Peers",
            headers="peer sendsto destinations destination preferredcalled",
        ),
    ] = Field(default_factory=list)
    services: Annotated[
        Services,
        Ldap("dcmconfPeerService", "dcmconfRoutes"),
        About(
            "Services",
            "What it calls a peer for, as in PACS=storage,commitment.",
            "--service",
            "AET=SERVICES",
            column="Services",
            headers="service purpose dicomservice dicomservices usedfor",
        ),
    ] = Field(default_factory=dict)
    preferred_calling: Annotated[
        Many[AETitle],
        Ldap("dicomPreferredCallingAETitle"),
        About("Expects calls from", "An AE that it prefers to be called by.", "--caller", "AET"),
    ] = Field(default_factory=list)
    character_sets: Annotated[
        Many[Code],
        Ldap("dicomSupportedCharacterSet"),
        About("Character sets", "A character set, such as ISO_IR 192.", "--character-set", "TERM"),
    ] = Field(default_factory=list)
    demands_identity: Annotated[
        Many[IdentityType],
        Ldap("dcmconfDemandsIdentity", "dcmconfIdentity"),
        About(
            "Demands user identity",
            "A type of which callers must give one: name, passcode, kerberos, saml or jwt.",
            "--demands-identity",
            "TYPE",
        ),
    ] = Field(default_factory=list)
    sends_identity: Annotated[
        Many[IdentityType],
        Ldap("dcmconfSendsIdentity", "dcmconfIdentity"),
        About(
            "Sends user identity", "A type that it can give; never the secret.", "--sends-identity", "TYPE"
        ),
    ] = Field(default_factory=list)
    probed: Annotated[
        bool,
        Ldap("dcmconfProbed", "dcmconfMonitoring"),
        About("May be probed", "Whether the monitor and 'probe --all' may call it.", "--probe/--no-probe"),
    ] = True
    peer_settings: Annotated[OwnFields, Ldap("dcmconfPeerSettings", "dcmconfListed")] = Field(
        default_factory=dict
    )
    aliases: Annotated[Many[AETitle], Ldap("dcmOtherAETitle", "dcmNetworkAE")] = Field(default_factory=list)
    vendor_data: Annotated[Many[Binary], Ldap("dicomVendorData")] = Field(default_factory=list)
    capabilities: list[TransferCapability] = Field(default_factory=list)


class Device(Model):
    """A scanner, archive, workstation or other system, with its connections and AEs."""

    name: Annotated[Name, Ldap("dicomDeviceName")]
    installed: Annotated[
        bool,
        Ldap("dicomInstalled"),
        About(
            "Installed",
            "Whether it is on the network now.",
            "--installed/--not-installed",
            column="Installed",
            headers="active isactive isenabled inservice enabled inuse status state",
        ),
    ] = True
    description: Annotated[
        Text | None,
        Ldap("dicomDescription"),
        About(
            "Description",
            "Free text.",
            "--description",
            column="Description",
            headers="notes note comment comments remarks location",
        ),
    ] = None
    types: Annotated[
        Many[Code],
        Ldap("dicomPrimaryDeviceType"),
        About(
            "Types",
            "CT, MR, US, PT, ARCHIVE, WSD and so on.",
            "--type",
            "TYPE",
            column="Modality",
            headers="modalities modalitytype devicetype type primarydevicetype",
        ),
    ] = Field(default_factory=list)
    manufacturer: Annotated[
        Text | None,
        Ldap("dicomManufacturer"),
        About(
            "Manufacturer",
            "Who made it.",
            "--manufacturer",
            column="Vendor",
            headers="make mfr oem",
            keyword="Manufacturer",
        ),
    ] = None
    model: Annotated[
        Text | None,
        Ldap("dicomManufacturerModelName"),
        About(
            "Model",
            "Its model name.",
            "--model",
            column="Model",
            headers="modelname manufacturermodelname modelno modelnumber",
            keyword="ManufacturerModelName",
        ),
    ] = None
    serial_number: Annotated[
        Text | None,
        Ldap("dicomDeviceSerialNumber"),
        About(
            "Serial number",
            "A modality can find its configuration by it.",
            "--serial",
            column="Serial Number",
            headers="serial serialno sn deviceserialnumber",
            keyword="DeviceSerialNumber",
        ),
    ] = None
    software_versions: Annotated[
        Many[Text],
        Ldap("dicomSoftwareVersion"),
        About("Software versions", "A software version.", "--software-version", keyword="SoftwareVersions"),
    ] = Field(default_factory=list)
    station_name: Annotated[
        Text | None,
        Ldap("dicomStationName"),
        About(
            "Station name",
            "Its station name.",
            "--station-name",
            column="Station Name",
            headers="station",
            keyword="StationName",
        ),
    ] = None
    institutions: Annotated[
        Many[Text],
        Ldap("dicomInstitutionName"),
        About(
            "Sites",
            "Its site, which DICOM calls its institution.",
            "--institution --site",
            "NAME",
            column="Institution",
            headers="institutionname hospital facility site campus",
            keyword="InstitutionName",
        ),
    ] = Field(default_factory=list)
    institution_addresses: Annotated[
        Many[Text],
        Ldap("dicomInstitutionAddress"),
        About(
            "Institution addresses",
            "Its institution's address.",
            "--institution-address",
            keyword="InstitutionAddress",
        ),
    ] = Field(default_factory=list)
    departments: Annotated[
        Many[Text],
        Ldap("dicomInstitutionDepartmentName"),
        About(
            "Departments",
            "Its department.",
            "--department",
            "NAME",
            column="Department",
            headers="dept departmentname location",
            keyword="InstitutionalDepartmentName",
        ),
    ] = Field(default_factory=list)
    department_types: Annotated[
        Many[Code],
        Ldap("dicomInstitutionDepartmentType", "dcmconfDevice"),
        About("Department types", "DICOM's code for the kind of department.", "--department-type", "CODE"),
    ] = Field(default_factory=list)
    issuer_of_patient_id: Annotated[
        Text | None,
        Ldap("dicomIssuerOfPatientID"),
        About("Issuer of patient ID", "Its default issuer of patient IDs.", "--issuer-of-patient-id"),
    ] = None
    fields: Annotated[
        OwnFields,
        Ldap("dcmconfField", "dcmconfOwnFields"),
        About("Own fields", "A field of your own, as in 'Room=B 114'.", "--field", "NAME=TEXT"),
    ] = Field(default_factory=dict)
    related_devices: Annotated[
        Many[Text],
        Ldap("dicomRelatedDeviceReference"),
        About("Related devices", "The DN of its entry elsewhere.", "--related-device", "DN"),
    ] = Field(default_factory=list)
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
