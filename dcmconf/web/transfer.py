"""The pages for uploads and downloads."""

from pathlib import PurePosixPath
from typing import Any

from fastapi import APIRouter
from starlette.datastructures import UploadFile
from starlette.responses import Response

from dcmconf.directory.reads import exporting
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError
from dcmconf.formats import catalog
from dcmconf.formats.columns import parse_pairs
from dcmconf.formats.source import Source
from dcmconf.web import statuses
from dcmconf.web.guard import MAX_UPLOAD
from dcmconf.web.visit import Visit, Visitor, link

router = APIRouter(include_in_schema=False)
_IMPORT_SWITCHES = ("skip_invalid", "prune", "force", "other_site", "standard_only")


def _import_page(visit: Visitor, error: DcmconfError | None = None) -> Response:
    readable = {name: each for name, each in catalog.FORMATS.items() if each.readable}
    return visit.page(
        "import",
        statuses.of(error) if error else 200,
        formats=readable,
        error=error,
        typed=visit.form,
        limit=MAX_UPLOAD >> 20,
    )


@router.get("/import")
def show_import(visit: Visit) -> Response:
    return _import_page(visit)


@router.post("/import")
def upload(visit: Visit) -> Response:
    file = visit.form.get("file")
    try:
        if not isinstance(file, UploadFile) or not file.filename:
            raise InvalidInputError("Choose a file.")
        source = Source.uploaded(
            PurePosixPath(file.filename.replace("\\", "/")).name[:200],
            file.file.read(),
            visit.text("encoding") or None,
        )
        options: dict[str, Any] = {name: bool(visit.text(name)) for name in _IMPORT_SWITCHES}
        plan = visit.directory.dry_run().import_file(
            source,
            format=visit.text("format") or None,
            sheet=visit.text("sheet") or None,
            columns=parse_pairs(visit.text("columns").splitlines()),
            **options,
        )
    except (InvalidInputError, ConflictError) as error:
        return _import_page(visit, error)
    return visit.propose(plan, "/", "/import")


def _export(visit: Visitor, kind: str, device: str, title: str) -> tuple[bytes, list[str]]:
    return exporting.export_with_notes(
        visit.directory._store, kind, [device] if device else [], title or None
    )


@router.get("/export")
def show_export(visit: Visit, format: str = "", device: str = "", aet: str = "") -> Response:
    """What a format cannot hold is said before the download, which has no place to say it."""
    error, ready = None, None
    try:
        if format:
            data, notes = _export(visit, format, device, aet)
            ready = {
                "size": len(data),
                "notes": notes,
                "url": link("/export/file", format=format, device=device, aet=aet),
            }
    except (InvalidInputError, NotFoundError) as failure:
        error = failure
    return visit.page(
        "export",
        statuses.of(error) if error else 200,
        formats=catalog.FORMATS,
        format=format or "xlsx",
        device=device,
        aet=aet,
        ready=ready,
        error=error,
    )


@router.get("/export/file")
def export_file(visit: Visit, format: str, device: str = "", aet: str = "") -> Response:
    return statuses.download(_export(visit, format, device, aet)[0], statuses.export_name(format))
