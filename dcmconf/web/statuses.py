"""dcmconf's errors and files in HTTP's terms."""

from starlette.responses import Response

from dcmconf.errors import DcmconfError
from dcmconf.formats import catalog

_BY_EXIT_CODE = {1: 400, 3: 404, 4: 409, 5: 503, 6: 403}


def of(error: DcmconfError) -> int:
    return _BY_EXIT_CODE[error.exit_code]


def export_name(kind: str) -> str:
    kind = catalog.parse_name(kind, reading=False)
    suffix = catalog.FORMATS[kind].suffix
    return ("directory" if suffix == f".{kind}" else kind) + suffix


def download(data: bytes, name: str) -> Response:
    return Response(
        data,
        media_type="application/octet-stream",
        headers={"Content-Disposition": f'attachment; filename="{name}"'},
    )
