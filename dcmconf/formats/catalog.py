"""The formats, and how to tell one from a file's name and content."""

import importlib
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from dcmconf.errors import InvalidInputError
from dcmconf.formats import pasted
from dcmconf.formats.source import Source

if TYPE_CHECKING:
    from dcmconf.formats.exporting import Export
    from dcmconf.formats.listing import Listing


class Format(NamedTuple):
    suffix: str
    readable: bool
    writer: str  # module:function, imported when it is used
    description: str
    peers: str = ""  # the reader of a system's list of peers, named as the writer is
    is_public: bool = False  # It holds no secret, and a service has to read it.


FORMATS = {
    "ldif": Format(".ldif", True, "", "LDIF, with nothing left out"),
    "yaml": Format(".yaml", True, "site_writer:write_yaml", "The site as YAML"),
    "json": Format(".json", True, "site_writer:write_json", "The site as JSON"),
    "csv": Format(".csv", True, "spreadsheet_writer:write_csv", "Spreadsheet, comma-separated"),
    "tsv": Format(".tsv", True, "spreadsheet_writer:write_tsv", "Spreadsheet, tab-separated"),
    "xlsx": Format(".xlsx", True, "spreadsheet_writer:write_xlsx", "Excel workbook"),
    "orthanc": Format(".json", True, "orthanc:write", "Orthanc's DicomModalities", "orthanc:read", True),
    "dcm4chee": Format(".json", True, "dcm4chee:write", "The device JSON of dcm4chee's REST API"),
    "dcmqrscp": Format(
        ".cfg", True, "dcmtk:write_host_table", "DCMTK dcmqrscp host table", "dcmtk:read_host_table", True
    ),
    "storescp": Format(
        ".cfg", False, "dcmtk:write_storescp", "DCMTK storescp profile of one AE", is_public=True
    ),
    "storescu": Format(
        ".cfg", False, "dcmtk:write_storescu", "DCMTK storescu profile of one AE", is_public=True
    ),
    "weasis": Format(
        ".xml", True, "viewers:write_weasis", "Weasis's dicomNodes.xml", "viewers:read_weasis", True
    ),
    "horos": Format(
        ".plist",
        True,
        "viewers:write_horos",
        "DICOMNodes.plist of Horos and OsiriX",
        "viewers:read_horos",
        True,
    ),
    "conquest": Format(
        ".map",
        True,
        "host_tables:write_conquest",
        "Conquest's acrnema.map",
        "host_tables:read_conquest",
        True,
    ),
    "dcm4che": Format(
        ".properties",
        True,
        "host_tables:write_properties",
        "ae.properties of dcm4che's tools",
        "host_tables:read_properties",
        True,
    ),
    "kea": Format(".conf", False, "dhcp:write_kea", "DHCP reservations for Kea", is_public=True),
    "dnsmasq": Format(".conf", False, "dhcp:write_dnsmasq", "DHCP reservations for dnsmasq", is_public=True),
    "windows-dhcp": Format(".csv", False, "dhcp:write_windows", "DHCP reservations for Windows (untested)"),
    "chrony": Format(".sources", False, "dhcp:write_chrony", "Time servers for chrony", is_public=True),
    "firewall": Format(".csv", False, "firewall:write", "The flows that the routes need, as CSV"),
    "dot": Format(".dot", False, "graph:write_dot", "Who sends to whom, for Graphviz"),
    "mermaid": Format(".mmd", False, "graph:write_mermaid", "Who sends to whom, for Mermaid"),
}
_SUFFIXES = {
    ".yml": "yaml",
    ".ldf": "ldif",
    ".xls": "xlsx",
    ".xlsm": "xlsx",
    ".tab": "tsv",
    ".jsonc": "json",
    ".gv": "dot",
    ".osirix": "horos",
}
_OF_ORTHANC = r'(?-i:"(AET|DicomAet|DicomPort|HttpPort|StorageDirectory|DicomModalitiesInDatabase)")\s*:'
_SIGNATURES = {
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "a rich text document; copy its table into a spreadsheet",
}
_STRANGERS = (
    (r"\A\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|table)", "a web page; copy its table into a spreadsheet"),
    (r"\A\s*<[?!\w]", "XML, but neither Weasis's nor a property list"),
    (r"^\[\[(TransferSyntaxes|Profiles)\]\]", "an association profile of DCMTK, which lists no peers"),
    (r"^\[sscscp\]", "Conquest's dicom.ini; its peers are in acrnema.map"),
    (r"\AWindows Registry Editor", "a file of the Windows registry"),
    (r"\A(?:\s*+[#;].*\n)*+\s*+\[[\w .-]+\][ \t]*\n(?:\s*+[#;].*\n)*+\s*+[\w .-]+=", "an INI file"),
    (
        r"^services:[ \t]*\n[\s\S]*?^[ \t]+(image|build):",
        "a Compose file, which lists no peers that dcmconf reads; for an Orthanc in it, import its URL",
    ),
)


def parse_name(name: str, *, reading: bool) -> str:
    choices = [each for each, known in FORMATS.items() if known.readable or not reading]
    if (chosen := _SUFFIXES.get(f".{name.lower()}", name.lower())) not in choices:
        raise InvalidInputError(
            f"Cannot {'read' if reading else 'write'} the format {name!r}. Choose from: {', '.join(choices)}."
        )
    return chosen


def by_suffix(name: str) -> str | None:
    if (suffix := PurePath(name).suffix.lower()) == ".conf":  # Too many programs use it.
        return None
    return _SUFFIXES.get(suffix) or next(
        (each for each, known in FORMATS.items() if known.suffix == suffix), None
    )


def _refuse_strangers(source: Source, text: str) -> None:
    kinds = [what for start, what in _SIGNATURES.items() if source.data.startswith(start)]
    kinds += ["a DICOM file; see 'dcmconf register'"] if source.data[128:132] == b"DICM" else []
    kinds += [
        what for pattern, what in _STRANGERS if re.search(pattern, text[:8192], re.IGNORECASE | re.MULTILINE)
    ]
    if kinds:
        raise InvalidInputError(f"{source.name} is {kinds[0]}. dcmconf does not read it.")


def detect(source: Source) -> str:
    if source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "xlsx"
    named, text = by_suffix(source.name), source.beginning().replace("\r\n", "\n").replace("\r", "\n")

    def has(pattern: str) -> bool:
        return bool(re.search(pattern, text, re.IGNORECASE | re.MULTILINE))

    if source.data.startswith(b"bplist") or (has(r"\A\s*<") and has(r"<plist\b")):
        return "horos"
    if has(r"\A\s*<") and has(r"<nodes\b"):
        return "weasis"
    if named in ("json", None) and has(r'"DicomModalities"\s*:'):
        return "orthanc"
    if named in ("json", None) and has(r"^\s*[{\[]") and has(r'(?<!\\)"dicom(DeviceName|NetworkAE)"\s*:'):
        return "dcm4chee"
    is_site = has(r'(?-i:"(devices|name)")\s*:\s*["\[]')
    if named in ("json", None) and not is_site and has(_OF_ORTHANC):
        return "orthanc"
    _refuse_strangers(source, text)
    if named and FORMATS[named].readable:
        return named
    if pasted.is_table(text) and not has(r"^(dn|devices):"):
        return "csv"
    for name, pattern in (
        ("ldif", r"^dn:"),
        ("dcmqrscp", r"^[ \t]*(Host|AE)Table\s+BEGIN"),
        ("json", r"\A\s*[{\[]"),
        ("yaml", r"^(devices|reserved_titles|- name):"),
        ("dcm4che", r"\A(?:[ \t]*(?:[#!].*)?\n)*+[^\s,;|=]+[ \t]*=[ \t]*[\w.-]+:\d+"),
        (
            "conquest",
            r"\A(?:\s+|/\*(?s:.*?)\*/)*+"
            r"[^\s,;|]+[ \t]+[\w.*-]+[ \t]+\d+[ \t]+(u[nlbe]|[jnk][\dskl]\d*)[ \t]*$",
        ),
        ("csv", r"[,;\t|]"),
    ):
        if has(pattern):
            return name
    raise InvalidInputError(f"Cannot tell the format of {source.name}. Name it with --format.")


def _function(path: str) -> Any:
    module, _, function = path.partition(":")
    return getattr(importlib.import_module(f"dcmconf.formats.{module}"), function)


def writer(name: str) -> "Callable[[Export], bytes]":
    return cast("Callable[[Export], bytes]", _function(FORMATS[name].writer))


def read_peers(name: str, source: Source) -> "Listing":
    return cast("Listing", _function(FORMATS[name].peers)(source))
