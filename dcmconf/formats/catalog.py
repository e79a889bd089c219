"""The formats, and how to tell one from a file's name and content."""

import importlib
import re
from collections.abc import Callable
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple

from dcmconf.errors import InvalidInputError
from dcmconf.formats import pasted
from dcmconf.formats.source import Source

if TYPE_CHECKING:
    from dcmconf.formats.exporting import Export


class Format(NamedTuple):
    suffix: str
    readable: bool
    writer: str  # module:function, imported when it is used
    description: str


FORMATS = {
    "ldif": Format(".ldif", True, "", "LDIF, with nothing left out"),
    "yaml": Format(".yaml", True, "site_writer:write_yaml", "The site as YAML"),
    "json": Format(".json", True, "site_writer:write_json", "The site as JSON"),
    "csv": Format(".csv", True, "spreadsheet_writer:write_csv", "Spreadsheet, comma-separated"),
    "tsv": Format(".tsv", True, "spreadsheet_writer:write_tsv", "Spreadsheet, tab-separated"),
    "xlsx": Format(".xlsx", True, "spreadsheet_writer:write_xlsx", "Excel workbook"),
    "orthanc": Format(".json", True, "orthanc:write", "Orthanc's DicomModalities"),
    "dcm4chee": Format(".json", True, "dcm4chee:write", "The device JSON of dcm4chee's REST API"),
    "dcmqrscp": Format(".cfg", True, "dcmtk:write_host_table", "DCMTK dcmqrscp host table"),
    "storescp": Format(".cfg", False, "dcmtk:write_storescp", "DCMTK storescp profile of one AE"),
    "storescu": Format(".cfg", False, "dcmtk:write_storescu", "DCMTK storescu profile of one AE"),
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
}


def parse_name(name: str, *, reading: bool) -> str:
    choices = [each for each, known in FORMATS.items() if known.readable or not reading]
    if (chosen := _SUFFIXES.get(f".{name.lower()}", name.lower())) not in choices:
        raise InvalidInputError(
            f"Cannot {'read' if reading else 'write'} the format {name!r}. Choose from: {', '.join(choices)}."
        )
    return chosen


def by_suffix(name: str) -> str | None:
    suffix = PurePath(name).suffix.lower()
    return _SUFFIXES.get(suffix) or next(
        (each for each, known in FORMATS.items() if known.suffix == suffix), None
    )


def detect(source: Source) -> str:
    if source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "xlsx"
    named, text = by_suffix(source.name), source.beginning().replace("\r", "\n")

    def has(pattern: str) -> bool:
        return bool(re.search(pattern, text, re.IGNORECASE | re.MULTILINE))

    if named in ("json", None) and has(r'"DicomModalities"\s*:'):
        return "orthanc"
    if named in ("json", None) and has(r"^\s*[{\[]") and has(r'(?<!\\)"dicom(DeviceName|NetworkAE)"\s*:'):
        return "dcm4chee"
    if named and FORMATS[named].readable:
        return named
    if pasted.is_table(text) and not has(r"^(dn|devices):"):
        return "csv"
    for name, pattern in (
        ("ldif", r"^dn:"),
        ("dcmqrscp", r"^[ \t]*HostTable\s+BEGIN"),
        ("json", r"\A\s*[{\[]"),
        ("yaml", r"^(devices|reserved_titles|- name):"),
        ("csv", r"[,;\t|]"),
    ):
        if has(pattern):
            return name
    raise InvalidInputError(f"Cannot tell the format of {source.name}. Name it with --format.")


def writer(name: str) -> "Callable[[Export], bytes]":
    module, _, function = FORMATS[name].writer.partition(":")
    found: Callable[[Export], bytes] = getattr(importlib.import_module(f"dcmconf.formats.{module}"), function)
    return found
