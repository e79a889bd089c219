"""dcmconf's errors and files in HTTP's terms."""

import re

from starlette.responses import Response

from dcmconf.errors import DcmconfError
from dcmconf.formats import catalog

_OPTIONS = {
    "use-reserved": "Take the title if it is only reserved",
    "force": "Force",
    "skip-invalid": "Skip bad rows",
    "prune": "Remove what the file does not have",
    "standard-only": "Drop what the server cannot hold",
    "sheet": "Sheet",
    "map": "Columns",
    "encoding": "Encoding",
    "format": "Format",
    "aet": "For the AE",
    "device": "Device",
}
_VALUED = {"sheet", "map", "encoding", "format", "aet", "device"}
_FILE_NAMES = {
    "weasis": "dicomNodes.xml",
    "horos": "DICOMNodes.plist",
    "conquest": "acrnema.map",
    "dcm4che": "ae.properties",
}
_BY_EXIT_CODE = {1: 400, 3: 404, 4: 409, 5: 503, 6: 403}


def of(error: DcmconfError) -> int:
    return _BY_EXIT_CODE[error.exit_code]


def export_name(kind: str) -> str:
    kind = catalog.parse_name(kind, reading=False)
    if kind in _FILE_NAMES:
        return _FILE_NAMES[kind]
    suffix = catalog.FORMATS[kind].suffix
    return ("directory" if suffix == f".{kind}" else kind) + suffix


def download(data: bytes, name: str) -> Response:
    return Response(
        data,
        media_type="application/octet-stream",
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
    )


def _parameter(flag: str) -> str:
    return f"?{flag.replace('-', '_')}={'' if flag in _VALUED else 'true'}"


def reworded(text: str, *, api: bool) -> str:
    """Errors name the command line's flags; here each is a query parameter or a field of the form."""
    if not api:
        text = re.sub(r" \([^()]*LDAP result \d+[^()]*\)", "", text).replace(
            "--to-ldif", "\u201cDownload as LDIF\u201d"
        )
    return re.sub(
        rf"(?<![\w'-])--({'|'.join(_OPTIONS)})(?![\w-])",
        lambda found: _parameter(found[1]) if api else f"\u201c{_OPTIONS[found[1]]}\u201d",
        text,
    )
