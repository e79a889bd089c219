"""A small dcm4chee site: an archive, a vault that it exports to, an HL7 receiver and a scanner."""

from tests.support.sites import DEVICES, ROOT, device_ldif

ARCHIVE = f"dicomDeviceName=hub,{DEVICES}"
WEB_NAMES = f"cn=Unique Web Application Names Registry,{ROOT}"
HL7_NAMES = f"cn=Unique HL7 Application Names Registry,{ROOT}"


def entry(dn, classes, **attributes):
    attribute, value = dn.partition(",")[0].split("=")
    lines = [f"dn: {dn}", *(f"objectClass: {each}" for each in classes.split()), f"{attribute}: {value}"]
    for name, values in attributes.items():
        lines += [f"{name}: {each}" for each in ([values] if isinstance(values, str) else values)]
    return "\n".join(lines) + "\n\n"


def connection(name, port, protocol, device=ARCHIVE):
    classes = "dicomNetworkConnection dcmNetworkConnection"
    return entry(
        f"cn={name},{device}", classes, dicomHostname="hub.example", dicomPort=port, dcmProtocol=protocol
    )


def web_application(name, device=ARCHIVE, **more):
    return entry(
        f"dcmWebAppName={name},{device}",
        "dcmWebApp",
        **{"dcmWebServiceClass": "QIDO_RS", "dcmWebServicePath": "/rs", **more},
    )


SITE = "".join(
    [
        device_ldif(
            "hub",
            "HUB",
            host="hub.example",
            device="objectClass: dcmDevice\nobjectClass: dcmArchiveDevice\ndcmFuzzyAlgorithmClass: Soundex\n"
            "dcmRejectionNoteStorageAET: HUB\nhl7PSUReceivingApplication: RIS|WARD\n"
            "dcmUIConfigurationDeviceName: hub\n",
            ae="objectClass: dcmNetworkAE\nobjectClass: dcmArchiveNetworkAE\ndcmObjectStorageID: disk\n"
            "dcmAcceptedCallingAETitle: CT\ndcmMultipleStoreAssociations: VAULT:3\n",
        ),
        entry(
            f"cn=ct,dicomAETitle=HUB,{ARCHIVE}",
            "dicomTransferCapability",
            dicomSOPClass="1.2.840.10008.5.1.4.1.1.2",
            dicomTransferRole="SCP",
            dicomTransferSyntax="1.2.840.10008.1.2",
        ),
        connection("http", "8080", "HTTP"),
        connection("hl7", "2575", "HL7"),
        web_application(
            "HUB-RS",
            dicomAETitle="HUB",
            dcmWebServicePath="/dcm4chee-arc/aets/HUB/rs",
            dicomNetworkConnectionReference=f"cn=http,{ARCHIVE}",
        ),
        entry(
            f"dcmExporterID=nightly,{ARCHIVE}",
            "dcmExporter",
            dcmURI="dicom:VAULT",
            dcmQueueName="Export1",
            dicomAETitle="HUB",
            dcmProperty="note=copies to VAULT",
        ),
        device_ldif("vault", "VAULT", host="vault.example"),
        device_ldif("scanner", "CT", host="ct.example"),
        entry(ris := f"dicomDeviceName=ris,{DEVICES}", "dicomDevice dcmDevice", dicomInstalled="TRUE"),
        connection("hl7", "2576", "HL7", ris),
        entry(
            f"hl7ApplicationName=RIS|WARD,{ris}",
            "hl7Application",
            dicomNetworkConnectionReference=f"cn=hl7,{ris}",
        ),
    ]
)
