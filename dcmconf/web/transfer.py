"""The pages for uploads and downloads."""

from pathlib import PurePosixPath
from typing import Any

from fastapi import APIRouter
from starlette.datastructures import UploadFile
from starlette.responses import Response

from dcmconf.directory import importing
from dcmconf.directory.reads import exporting
from dcmconf.errors import ConflictError, DcmconfError, InvalidInputError, NotFoundError
from dcmconf.formats import catalog
from dcmconf.formats.source import Source
from dcmconf.web import bulk, guided, statuses
from dcmconf.web.access import Upload
from dcmconf.web.guard import MAX_UPLOAD
from dcmconf.web.visit import Visit, Visitor, link

router = APIRouter(include_in_schema=False)
router.include_router(guided.router)
_IMPORT_SWITCHES = ("skip_invalid", "prune", "force", "other_site", "standard_only")


def _import_page(visit: Visitor, error: DcmconfError | None = None) -> Response:
    readable = {name: each for name, each in catalog.FORMATS.items() if each.readable}
    return visit.page(
        "import",
        statuses.of(error) if error else 200,
        formats=readable,
        error=error,
        typed=visit.form,
        kept=visit.session.upload if error else None,
        limit=MAX_UPLOAD >> 20,
    )


@router.get("/import")
def show_import(visit: Visit) -> Response:
    return _import_page(visit)


@router.post("/import")
def upload(visit: Visit) -> Response:
    file, kept = visit.form.get("file"), visit.session.upload
    try:
        if isinstance(file, UploadFile) and file.filename:
            name, data = PurePosixPath(file.filename.replace("\\", "/")).name[:200], file.file.read()
        elif kept and visit.text("upload") == kept.key:
            name, data = kept.source.name, kept.source.data
        else:
            raise InvalidInputError("Choose a file.")
        visit.session.upload = current = Upload(Source.uploaded(name, data, None))
        current.source = Source.uploaded(name, data, visit.text("encoding") or None)
        options: dict[str, Any] = {name: bool(visit.text(name)) for name in _IMPORT_SWITCHES}
        options["format"] = visit.text("format") or None
        kind = importing.opened(current.source, {"format": options["format"]})[1]
        if kind in ("csv", "tsv", "xlsx"):
            options |= {"columns": {}, "corrections": {}}
            return guided.begin(visit, Upload(current.source, options, is_workbook=kind == "xlsx"))
        plan = visit.directory.dry_run().import_file(current.source, **options)
    except (InvalidInputError, ConflictError) as error:
        return _import_page(visit, error)
    return visit.propose(plan, "/", "/import")


def _export(visit: Visitor, kind: str, device: str, title: str, selection: str) -> tuple[bytes, list[str]]:
    where = visit.session.chosen(selection) if selection else None
    return exporting.export_with_notes(
        visit.directory._store, kind, [device] if device else [], title or None, where=where
    )


@router.get("/export")
def show_export(
    visit: Visit, format: str = "", device: str = "", aet: str = "", selection: str = ""
) -> Response:
    """What a format cannot hold is said before the download, which has no place to say it."""
    error, ready = None, None
    try:
        if format:
            data, notes = _export(visit, format, device, aet, selection)
            ready = {
                "size": len(data),
                "notes": notes,
                "url": link("/export/file", format=format, device=device, aet=aet, selection=selection),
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
        selection=selection,
        chosen=selection and bulk.size(visit.session.chosen(selection)),
        ready=ready,
        error=error,
    )


@router.get("/export/file")
def export_file(visit: Visit, format: str, device: str = "", aet: str = "", selection: str = "") -> Response:
    return statuses.download(_export(visit, format, device, aet, selection)[0], statuses.export_name(format))
