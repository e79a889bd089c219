"""The table of references: which values name a title, a device or an application, whole or in part.

It is drawn from the standard's schema, dcm4che's and dcm4chee's. Any value that is a DN is a reference too.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from dcmconf.model.objects import name_key
from dcmconf.model.values import ANY_TITLE, squeeze
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Filter, Present

Kind = Literal["title", "device", "web application", "HL7 application"]
Use = Literal["preferred", "calls", "needs", "admits", "knows"]
"""What is called or needed has to be in the directory. What is admitted or known need not be."""


class Name(NamedTuple):
    kind: Kind
    text: str

    @classmethod
    def of(cls, kind: Kind, text: str) -> "Name":
        """Equal for all spellings that mean the same."""
        return cls(kind, name_key(text) if kind == "device" else squeeze(text))


class Bearer(NamedTuple):
    """An entry of this class has a name, and answers to its aliases too."""

    kind: Kind
    object_class: str
    attribute: str
    aliases: str = ""


BEARERS = (
    Bearer("title", schema.AE, schema.TITLE, schema.ALIAS),
    Bearer("device", schema.DEVICE, schema.DEVICE_NAME),
    WEB_APPLICATION := Bearer("web application", "dcmWebApp", "dcmWebAppName"),
    HL7_APPLICATION := Bearer(
        "HL7 application", "hl7Application", "hl7ApplicationName", "hl7OtherApplicationName"
    ),
)


class Form(NamedTuple):
    """Each group of `pattern` is a name."""

    kind: Kind
    use: Use
    attributes: str
    pattern: str = "(.+)"
    in_uri: bool = False

    def read(self, text: str) -> str:
        """In a URI, a slash stands between an HL7 application and its facility."""
        if not self.in_uri:
            return text
        return unquote(text.replace("/", "|") if self.kind == "HL7 application" else text)

    def write(self, name: str) -> str:
        if not self.in_uri:
            return name
        text = quote(name, safe="")
        return text.replace("%7C", "/") if self.kind == "HL7 application" else text


WEB_PATH = "dcmWebServicePath"
ACCEPTED_CALLERS = "dcmAcceptedCallingAETitle"
SHARED_CAPABILITIES = "dcmShareTransferCapabilitiesFromAETitle"
CALLS_AS = "dcmMasqueradeCallingAETitle"
_TABLE = (
    Form("title", "preferred", " ".join(schema.PREFERRED)),
    Form("title", "preferred", schema.PEER_SERVICE, "[^ ]+ (.+)"),
    Form(
        "title",
        "calls",
        """dcmAltCMoveSCP dcmDestinationAE dcmDestinationCFindSCP dcmFallbackCMoveSCP
        dcmFallbackCMoveSCPLeadingCFindSCP dcmFwdMppsDestination dcmIanDestination dcmLeadingCFindSCP
        dcmMergeMWLSCP dcmPrefetchCFindSCP dcmPrefetchCMoveSCP dcmSpanningCFindSCP dcmStgCmtSCP dcmUPSEventSCU
        dcmXDSiFallbackCMoveSCP hl7ImportReportMissingStudyIUIDCFindSCP""",
    ),
    Form(
        "title",
        "calls",
        "dcmURI",
        "(?:dicom|ian|ianscu|leading-arc|movescu|pdq-dicom|stgcmt|stgcmtscu|storescu):(.+)",
        in_uri=True,
    ),
    Form(
        "title",
        "needs",
        f"""{schema.TITLE} {SHARED_CAPABILITIES} dcmCompressionAETitle dcmExternalRetrieveAEDestination
        dcmFallbackCMoveSCPDestination dcmRejectExpiredStudiesAETitle dcmRejectionNoteStorageAET
        dcmStorageVerificationAETitle dcmXDSiFallbackCMoveSCPDestination
        dcmXDSiImagingDocumentSourceAETitle""",
    ),
    Form("title", "admits", ACCEPTED_CALLERS),
    Form(
        "title",
        "knows",
        """dcmAETitle dcmAcceptedMoveDestination dcmChangeRequesterAET dcmExternalRetrieveAET
        dcmFallbackCMoveSCPCallingAET dcmMergeLocalMWLSCP dcmNoAsyncModeCalledAETitle
        dcmNoRetrieveCacheOnDestinationAETitle dcmPrefetchCStoreSCP dcmRetrieveAET dcmReturnRetrieveAET
        dcmSpanningCFindSCPRetrieveAET dcmXDSiFallbackCMoveSCPCallingAET""",
    ),
    Form("title", "knows", WEB_PATH, ".*?/aets/([^/]+)(?:/.*)?", in_uri=True),
    Form("title", "knows", CALLS_AS, r"(?:\[([^]]+)\])?(.+)"),
    Form("title", "knows", "dcmMasqueradeCalledAETitle dcmMultipleStoreAssociations", "([^:]+):.+"),
    Form("title", "knows", "dcmLimitAssociationsInitiatedBy dcmUPSEventWebSocketQueueSize", r"(.+)=\d+"),
    Form("title", "knows", "dcmCStoreSCUOfCMoveSCP", "([^=]+)=(.+)"),
    Form("device", "needs", f"{schema.DEVICE_NAME} dcmUIConfigurationDeviceName"),
    Form(
        "web application", "needs", "dcmWebAppName dcmExternalWadoRSWebAppName dcmFallbackWadoURIWebAppName"
    ),
    # Older archives have a URL in this place.
    Form("web application", "needs", "dcmURI", "(?:pdq-fhir|stow|ups|wado|xds-i):([^:]+)", in_uri=True),
    Form(
        "HL7 application",
        "needs",
        "hl7ADTReceivingApplication hl7FwdApplicationName hl7PSUReceivingApplication",
    ),
    Form("HL7 application", "needs", "dcmURI", "pdq-hl7:[^:]+:([^:]+)", in_uri=True),
    Form("HL7 application", "knows", "dcmURI", "pdq-hl7:([^:]+):[^:]+", in_uri=True),
    Form(
        "HL7 application",
        "knows",
        "hl7AcceptedSendingApplication hl7ADTSendingApplication hl7ApplicationName hl7PSUSendingApplication",
    ),
)
_FORMS: dict[str, list[Form]] = {}
for _form in _TABLE:
    for _attribute in _form.attributes.split():
        _FORMS.setdefault(_attribute.lower(), []).append(_form)
_LINKING = {name for name, forms in _FORMS.items() if any(each.use in ("calls", "admits") for each in forms)}

# In entries of these classes the naming attribute is no reference.
_OWN = {
    schema.TITLE.lower(): (schema.AE, schema.RESERVATION),
    schema.DEVICE_NAME.lower(): (schema.DEVICE,),
    "dcmwebappname": ("dcmWebApp", "dcmUniqueWebAppName"),
    "hl7applicationname": ("hl7Application", "hl7UniqueApplicationName"),
}
# The classes in which the standard's attributes for a title and a device's name are references.
BORROWERS = """dcmArchiveAttributeCoercion dcmChangeAccessControlIDRule dcmExporter dcmExportRule
    dcmMWLIdleTimeout dcmMWLImport dcmUPSProcessingRule dcmWebApp hl7Application hl7PrefetchRule
    hl7StudyRetentionPolicy""".split()
VENDORS: Filter = AnyOf(
    *(
        Present(attribute)
        for attribute in dict.fromkeys(each for form in _TABLE for each in form.attributes.split())
        if attribute not in schema.KNOWN
    )
)
"""The entries with a reference in one of dcm4che's own attributes."""


class Mention(NamedTuple):
    entry: Entry
    attribute: str
    value: str
    name: Name
    use: Use


def _forms(entry: Entry) -> Iterator[tuple[str, Form]]:
    for attribute in entry.attributes:
        if (forms := _FORMS.get(key := attribute.lower())) and not any(map(entry.is_a, _OWN.get(key, ()))):
            yield from ((attribute, form) for form in forms)


def _names_in(value: str, form: Form) -> Iterator[tuple[Name, tuple[int, int]]]:
    if found := re.fullmatch(form.pattern, value, re.DOTALL):
        for number, text in enumerate(found.groups(), 1):
            if text and text != ANY_TITLE:
                yield Name.of(form.kind, form.read(text)), found.span(number)


def has_links(entry: Entry) -> bool:
    """Whether it may name whom an AE calls or admits, beside the preferred titles."""
    return not _LINKING.isdisjoint(map(str.lower, entry.attributes))


def mentions(entry: Entry) -> Iterator[Mention]:
    for attribute, form in _forms(entry):
        for value in entry.texts(attribute):
            yield from (
                Mention(entry, attribute, value, name, form.use) for name, _ in _names_in(value, form)
            )


def followed(entry: Entry, renamed: Mapping[Name, str]) -> Entry:
    """`entry` with its references to the keys of `renamed` changed to their values."""
    for attribute, form in list(_forms(entry)):
        old, new = entry.texts(attribute), []
        for value in old:
            for name, (start, end) in reversed(list(_names_in(value, form))):
                if name in renamed:
                    value = value[:start] + form.write(renamed[name]) + value[end:]
            new.append(value)
        if new != old:
            entry = entry.updated({attribute: dict.fromkeys(value.encode() for value in new)})
    return entry


def borne(entries: Iterable[Entry]) -> dict[Name, Entry]:
    """The names that these entries answer to."""
    by_class = {bearer.object_class.lower(): bearer for bearer in BEARERS}
    return {
        Name.of(bearer.kind, text): entry
        for entry in entries
        for bearer in map(by_class.get, entry.classes)
        if bearer
        for text in (*entry.texts(bearer.attribute), *entry.texts(bearer.aliases))
    }


def pointers(entry: Entry) -> Iterator[tuple[str, DN]]:
    """The entry's values that are DNs, each with its attribute."""
    for attribute in entry.attributes:
        if schema.kind_of(attribute) in ("dn", None):
            yield from ((attribute, dn) for dn in entry.references(attribute))
