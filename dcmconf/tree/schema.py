"""The schema of H.1.3 and dcmconf's optional extension, as tables and as OpenLDAP loads them."""

from collections.abc import Collection
from typing import Literal, NamedTuple

STANDARD_ARC = "1.2.840.10008.15.0"
EXTENSION_ARC = "2.25.96339326155065843141207416932046410200"
Kind = Literal["text", "exact", "bool", "int", "oid", "dn", "binary"]

# Syntax number (RFC 4517) and matching rules of each kind of value.
_SYNTAX: dict[Kind, tuple[int, str]] = {
    "text": (15, "EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch"),
    "exact": (26, "EQUALITY caseExactIA5Match"),
    "bool": (7, "EQUALITY booleanMatch"),
    "int": (27, "EQUALITY integerMatch"),
    "oid": (38, "EQUALITY objectIdentifierMatch"),
    "dn": (12, "EQUALITY distinguishedNameMatch"),
    "binary": (5, ""),
}


class Attribute(NamedTuple):
    name: str
    kind: Kind
    single: bool
    purpose: str = ""


class ObjectClass(NamedTuple):
    name: str
    must: str
    may: str
    purpose: str


ONE, MANY = True, False
# In the order of their OIDs, which count from 1.
STANDARD_ATTRIBUTES = (
    Attribute("dicomDeviceName", "text", ONE, "Name of a device, unique in the directory"),
    Attribute("dicomDescription", "text", ONE, "Free text"),
    Attribute("dicomManufacturer", "text", ONE, "As in (0008,0070)"),
    Attribute("dicomManufacturerModelName", "text", ONE, "As in (0008,1090)"),
    Attribute("dicomSoftwareVersion", "text", MANY, "As in (0018,1020)"),
    Attribute("dicomVendorData", "binary", MANY, "Opaque settings of the vendor"),
    Attribute("dicomAETitle", "exact", ONE, "AE title"),
    Attribute("dicomNetworkConnectionReference", "dn", MANY, "A connection that the AE uses"),
    Attribute("dicomApplicationCluster", "text", MANY, "A local group of AEs"),
    Attribute("dicomAssociationInitiator", "bool", ONE, "Whether the AE calls others"),
    Attribute("dicomAssociationAcceptor", "bool", ONE, "Whether the AE can be called"),
    Attribute("dicomHostname", "text", ONE, "DNS name or address"),
    Attribute("dicomPort", "int", ONE, "TCP port"),
    Attribute("dicomSOPClass", "oid", ONE, "UID of a SOP class"),
    Attribute("dicomTransferRole", "text", ONE, "SCU or SCP"),
    Attribute("dicomTransferSyntax", "oid", MANY, "UID of a transfer syntax"),
    Attribute("dicomPrimaryDeviceType", "exact", MANY, "Kind of device, from CID 30"),
    Attribute("dicomRelatedDeviceReference", "dn", MANY, "The same device described elsewhere"),
    Attribute("dicomPreferredCalledAETitle", "exact", MANY, "A peer that the AE usually calls"),
    Attribute("dicomTLSCipherSuite", "exact", MANY, "A cipher suite; any value makes TLS mandatory"),
    Attribute(
        "dicomAuthorizedNodeCertificateReference", "dn", MANY, "Certificate of a node that may connect"
    ),
    Attribute("dicomThisNodeCertificateReference", "dn", MANY, "Certificate of this node"),
    Attribute("dicomInstalled", "bool", ONE, "Whether it is on the network now"),
    Attribute("dicomStationName", "text", ONE, "As in (0008,1010)"),
    Attribute("dicomDeviceSerialNumber", "text", ONE, "As in (0018,1000)"),
    Attribute("dicomInstitutionName", "text", MANY, "As in (0008,0080)"),
    Attribute("dicomInstitutionAddress", "text", MANY, "As in (0008,0081)"),
    Attribute("dicomInstitutionDepartmentName", "text", MANY, "As in (0008,1040)"),
    Attribute("dicomIssuerOfPatientID", "text", MANY, "Default for (0010,0021)"),
    Attribute("dicomPreferredCallingAETitle", "exact", MANY, "A peer that usually calls the AE"),
    Attribute("dicomSupportedCharacterSet", "exact", MANY, "A defined term of (0008,0005)"),
)
STANDARD_CLASSES = (
    ObjectClass("dicomConfigurationRoot", "cn", "description", "Top of the DICOM tree"),
    ObjectClass("dicomDevicesRoot", "cn", "description", "Parent of all devices"),
    ObjectClass("dicomUniqueAETitlesRegistryRoot", "cn", "description", "Parent of all reserved titles"),
    ObjectClass(
        "dicomDevice",
        "dicomDeviceName dicomInstalled",
        """dicomDescription dicomManufacturer dicomManufacturerModelName dicomSoftwareVersion
        dicomStationName dicomDeviceSerialNumber dicomInstitutionName dicomInstitutionAddress
        dicomInstitutionDepartmentName dicomIssuerOfPatientID dicomVendorData dicomPrimaryDeviceType
        dicomRelatedDeviceReference dicomAuthorizedNodeCertificateReference
        dicomThisNodeCertificateReference""",
        "A device",
    ),
    ObjectClass(
        "dicomNetworkAE",
        "dicomAETitle dicomNetworkConnectionReference dicomAssociationInitiator dicomAssociationAcceptor",
        """dicomDescription dicomVendorData dicomApplicationCluster dicomPreferredCalledAETitle
        dicomPreferredCallingAETitle dicomSupportedCharacterSet dicomInstalled""",
        "An application entity",
    ),
    ObjectClass(
        "dicomNetworkConnection",
        "dicomHostname",
        "cn dicomPort dicomTLSCipherSuite dicomInstalled",
        "A host and port",
    ),
    ObjectClass("dicomUniqueAETitle", "dicomAETitle", "", "A reserved title"),
    ObjectClass(
        "dicomTransferCapability",
        "dicomSOPClass dicomTransferRole dicomTransferSyntax",
        "cn",
        "A SOP class in one role",
    ),
)
ROOT, DEVICES, REGISTRY, DEVICE, AE, CONNECTION, RESERVATION, CAPABILITY = (
    each.name for each in STANDARD_CLASSES
)

# The standard prints the first with an OID that is taken and puts it in no class, so it cannot go above.
EXTENSION_ATTRIBUTES = (
    Attribute("dicomInstitutionDepartmentType", "text", MANY, "Code value of (0008,1041), from CID 7030"),
    Attribute("dcmconfWebPath", "exact", ONE, "Path of the DICOMweb service root on this connection"),
    Attribute("dcmconfReservedFor", "dn", ONE, "The device whose account may use this title"),
    Attribute("dcmconfField", "text", MANY, "A field that the site has added, as name=text"),
    Attribute("dcmconfMacAddress", "exact", ONE, "MAC address of the host"),
    Attribute("dcmconfPeerService", "exact", MANY, "A service, a space, and the peer that is called for it"),
    Attribute("dcmconfProbed", "bool", ONE, "FALSE if the AE is not to be probed"),
    Attribute("dcmconfWorksheet", "text", ONE, "The values that were entered at the device, as JSON"),
    Attribute("dcmconfPeerSettings", "text", MANY, "How a kind of system lists the AE, as kind=JSON"),
    Attribute("dcmconfFixedAddress", "exact", ONE, "IP address of a host that is given by name"),
    Attribute("dcmconfDemandsIdentity", "exact", MANY, "A type of user identity that callers may give"),
    Attribute("dcmconfSendsIdentity", "exact", MANY, "A type of user identity that the AE can give"),
    Attribute("dcmconfDomain", "exact", ONE, "DNS domain of the site"),
    Attribute(
        "dcmconfNameServer", "exact", MANY, "Addresses of the name servers in order, with spaces between"
    ),
    Attribute("dcmconfTimeServer", "exact", MANY, "Host of an NTP server"),
    Attribute("dcmconfSubnet", "exact", MANY, "An IPv4 network, and after = its router"),
)
EXTENSION_CLASSES = (
    ObjectClass("dcmconfDevice", "", "dicomInstitutionDepartmentType", "Adds to a device"),
    ObjectClass("dcmconfWebConnection", "", "dcmconfWebPath", "A connection that serves DICOMweb"),
    ObjectClass("dcmconfReservation", "", "dcmconfReservedFor", "A title that is handed to one device"),
    ObjectClass("dcmconfOwnFields", "", "dcmconfField", "A device with fields that the site has added"),
    ObjectClass("dcmconfHardware", "", "dcmconfMacAddress", "A connection with its MAC address"),
    ObjectClass("dcmconfRoutes", "", "dcmconfPeerService", "An AE with the services of its peers"),
    ObjectClass("dcmconfMonitoring", "", "dcmconfProbed", "An AE that is not to be probed"),
    ObjectClass("dcmconfConfirmed", "", "dcmconfWorksheet", "A device whose worksheet has been confirmed"),
    ObjectClass("dcmconfListed", "", "dcmconfPeerSettings", "An AE as other systems list it"),
    ObjectClass("dcmconfAddressed", "", "dcmconfFixedAddress", "A connection with its fixed address"),
    ObjectClass(
        "dcmconfIdentity", "", "dcmconfDemandsIdentity dcmconfSendsIdentity", "An AE with user identity"
    ),
    ObjectClass(
        "dcmconfSite",
        "",
        "dcmconfDomain dcmconfNameServer dcmconfTimeServer dcmconfSubnet",
        "A configuration with the settings of its network",
    ),
)
EXTENDS = {
    "dcmconfDevice": DEVICE,
    "dcmconfWebConnection": CONNECTION,
    "dcmconfReservation": RESERVATION,
    "dcmconfOwnFields": DEVICE,
    "dcmconfHardware": CONNECTION,
    "dcmconfRoutes": AE,
    "dcmconfMonitoring": AE,
    "dcmconfConfirmed": DEVICE,
    "dcmconfListed": AE,
    "dcmconfAddressed": CONNECTION,
    "dcmconfIdentity": AE,
    "dcmconfSite": ROOT,
}

# Attributes of other schemas whose spelling and matching dcmconf relies on.
_BORROWED = (
    *(
        Attribute(name, "text", MANY)
        for name in ["objectClass", "cn", "description", "o", "ou", "c", "l", "st", "street", "uid"]
    ),
    Attribute("dc", "text", ONE),
    Attribute("seeAlso", "dn", MANY),
    Attribute("userCertificate;binary", "binary", MANY),
    Attribute("dcmProtocol", "exact", ONE),
    Attribute("dcmOtherAETitle", "exact", MANY),
)
KNOWN = {each.name: each for each in (*STANDARD_ATTRIBUTES, *EXTENSION_ATTRIBUTES, *_BORROWED)}
CLASSES = {each.name.lower(): each for each in (*STANDARD_CLASSES, *EXTENSION_CLASSES)}

TITLE = "dicomAETitle"
ALIAS = "dcmOtherAETitle"
DEVICE_NAME = "dicomDeviceName"
NOT_FOR_DEVICES = "()*%?"  # in a title: the server's access rules could not look it up
RESERVED_FOR = "dcmconfReservedFor"
FIELD, MAC, PEER_SERVICE = "dcmconfField", "dcmconfMacAddress", "dcmconfPeerService"
WORKSHEET, PEER_SETTINGS = "dcmconfWorksheet", "dcmconfPeerSettings"
FIXED_ADDRESS = "dcmconfFixedAddress"
INSTALLED = "dicomInstalled"
CONNECTION_REFERENCE = "dicomNetworkConnectionReference"
PREFERRED = ("dicomPreferredCalledAETitle", "dicomPreferredCallingAETitle")
CERTIFICATE = "userCertificate;binary"
INDEXED = (DEVICE_NAME, TITLE, *PREFERRED, "dicomDeviceSerialNumber")

# Kept by the server; `slapcat` and `ldapsearch +` print them.
OPERATIONAL = frozenset(
    """structuralobjectclass entryuuid entrycsn entrydn contextcsn creatorsname createtimestamp
    modifiersname modifytimestamp subschemasubentry hassubordinates numsubordinates auditcontext
    nsuniqueid""".split()
)

_SPELLING = {
    **{name.lower(): name for name in KNOWN},
    **{f"{STANDARD_ARC}.3.{number}": each.name for number, each in enumerate(STANDARD_ATTRIBUTES, 1)},
    "usercertificate": CERTIFICATE,
    "commonname": "cn",
    "2.5.4.3": "cn",
    "organizationname": "o",
    "organizationalunitname": "ou",
    "domaincomponent": "dc",
}


def spell(attribute: str) -> str:
    """An attribute's name as its schema spells it, where that is known."""
    return _SPELLING.get(attribute.lower(), attribute)


def kind_of(attribute: str) -> Kind | None:
    known = KNOWN.get(attribute)
    return known.kind if known else None


def definitions(extension: bool, without: Collection[str] = ()) -> tuple[list[list[str]], list[list[str]]]:
    """The attribute types and object classes in the notation of RFC 4512, each as a list of clauses."""
    arc = EXTENSION_ARC if extension else STANDARD_ARC
    attributes = [
        [
            f"{arc}.3.{number} NAME '{each.name}'",
            f"DESC '{each.purpose}'",
            _SYNTAX[each.kind][1],
            f"SYNTAX 1.3.6.1.4.1.1466.115.121.1.{_SYNTAX[each.kind][0]}" + " SINGLE-VALUE" * each.single,
        ]
        for number, each in enumerate(EXTENSION_ATTRIBUTES if extension else STANDARD_ATTRIBUTES, 1)
        if each.name not in without
    ]
    classes = [
        [
            f"{arc}.4.{number} NAME '{each.name}'",
            f"DESC '{each.purpose}'",
            "SUP top " + ("AUXILIARY" if extension else "STRUCTURAL"),
            f"MUST ( {' $ '.join(each.must.split())} )" if each.must else "",
            f"MAY ( {' $ '.join(each.may.split())} )" if each.may else "",
        ]
        for number, each in enumerate(EXTENSION_CLASSES if extension else STANDARD_CLASSES, 1)
        if each.name not in without
    ]
    return attributes, classes


def render(*, extension: bool = False, ldif: bool = False, without: Collection[str] = ()) -> str:
    """The schema for slapd.conf, or as an entry for cn=config."""
    import textwrap

    name = "dcmconf" if extension else "dicom"
    subject = "dcmconf's optional extension, version 3" if extension else "DICOM PS3.15 H.1.3"
    flags = " --extension" * extension + " --format ldif" * ldif
    lines = [f"# {subject}. Needs core.schema. Printed by 'dcmconf schema{flags}'."]
    if ldif:
        lines += [f"dn: cn={name},cn=schema,cn=config", "objectClass: olcSchemaConfig", f"cn: {name}"]
    keywords = ("olcAttributeTypes:", "olcObjectClasses:") if ldif else ("\nattributetype", "\nobjectclass")
    for keyword, group in zip(keywords, definitions(extension, without), strict=True):
        for clauses in group:
            folded = [line for clause in clauses for line in textwrap.wrap(clause, 90)]
            lines.append(f"{keyword} ( " + "\n  ".join(folded) + " )")
    return "\n".join(lines) + "\n"
