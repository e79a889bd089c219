"""dcmconf import, export and diff."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf import files
from dcmconf.cli import output
from dcmconf.cli.choosing import Where, chosen
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import InvalidInputError
from dcmconf.formats import catalog
from dcmconf.formats.source import MAX_FILE, Source
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.directory.importing import ImportOptions

app = application()

_READABLE = ", ".join(name for name, each in catalog.FORMATS.items() if each.readable)
File = Annotated[str, argument("FILE", "The file, or - for standard input.")]
ReadFormat = Annotated[
    str | None, option("--format", "FORMAT", f"{_READABLE}. [default: by name and content]")
]
Encoding = Annotated[
    str | None, option("--encoding", "NAME", "Such as cp1251. [default: Unicode, else Windows-1252]")
]
Columns = Annotated[
    list[str] | None,
    option(
        "--map",
        "HEADER=FIELD",
        "Say what a column is, by header or number; or 'own', or 'ignore'. Repeatable.",
    ),
]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The workbook's sheet.")]
AllSheets = Annotated[bool, option("--all-sheets", None, "Read all of the workbook's sheets together.")]
OutsideFiles = Annotated[
    bool, option("--allow-outside-files", None, "Let LDIF include files outside its own folder.")
]


def source(name: str, encoding: str | None) -> Source:
    if name != "-":
        return Source.open(name, encoding)
    data = sys.stdin.buffer.read(MAX_FILE + 1)
    files.require_size(len(data), MAX_FILE, "Standard input")
    return Source("standard input", data, None, encoding)


def reading(
    kind: str | None, columns: list[str] | None, sheet: str | None, outside_files: bool, all_sheets: bool
) -> "ImportOptions":
    from dcmconf.formats.columns import parse_pairs

    options: ImportOptions = {
        "format": kind,
        "columns": parse_pairs(columns or ()),
        "sheet": sheet,
        "allow_outside_files": outside_files,
    }
    if all_sheets:  # Left out otherwise, so that a call which release 0.1 began is known when it is repeated.
        options["all_sheets"] = True
    return options


@command(app, "write", "import inventory.xlsx --dry-run", "import site.yaml --prune", name="import")
def import_(
    run: Run,
    file: File,
    kind: ReadFormat = None,
    prune: Annotated[bool, option("--prune", None, "Also remove what the file does not have.")] = False,
    force: Annotated[
        bool,
        option(
            "--force",
            None,
            "Prune over 30% of the devices, or what others depend on; merge devices that only share "
            "a name; count all cells of an exported workbook; "
            "take names that a dcm4chee archive cannot read.",
        ),
    ] = False,
    other_site: Annotated[
        bool,
        option(
            "--other-site",
            None,
            "The file is another site's: a different device of the same name is a clash.",
        ),
    ] = False,
    standard_only: Annotated[
        bool, option("--standard-only", None, "Drop what the server's schema cannot hold.")
    ] = False,
    skip_invalid: Annotated[
        bool, option("--skip-invalid", None, "Import a spreadsheet's good rows, and list the others.")
    ] = False,
    columns: Columns = None,
    sheet: Sheet = None,
    all_sheets: AllSheets = False,
    encoding: Encoding = None,
    outside_files: OutsideFiles = False,
) -> None:
    """Merge a file into the directory: all of it, or none.

    What the file names is set, and the rest stays. Importing it again changes nothing.
    """
    content, options = source(file, encoding), reading(kind, columns, sheet, outside_files, all_sheets)
    options.update(
        {
            "prune": prune,
            "force": force,
            "other_site": other_site,
            "standard_only": standard_only,
            "skip_invalid": skip_invalid,
        }
    )
    run.write(lambda directory: directory.import_file(content, **options))


@command(
    app, "plain", "export -o backup.ldif", "export --format orthanc", "export --format storescp --aet PACS"
)
def export(
    run: Run,
    kind: Annotated[
        str | None,
        option(
            "--format", "FORMAT", f"{', '.join(catalog.FORMATS)}. [default: by the name after -o, else ldif]"
        ),
    ] = None,
    devices: Annotated[list[str] | None, option("--device", "NAME", "Only this device. Repeatable.")] = None,
    where: Where = None,
    title: Annotated[str | None, option("--aet", "TITLE", "The AE that Orthanc or DCMTK is to be.")] = None,
    target: Annotated[Path | None, option("--output -o", "FILE", "Where to write. [default: stdout]")] = None,
    with_base: Annotated[
        bool, option("--with-base", None, "Include the base entry, for ldapadd into an empty server.")
    ] = False,
) -> None:
    """Write the directory, or some devices, as a file."""
    named = catalog.by_suffix(str(target or ""))
    kind = catalog.parse_name(kind or (named if named != "dcmqrscp" else None) or "ldif", reading=False)
    target = None if str(target) == "-" else target
    if kind == "xlsx" and not target and sys.stdout.isatty():
        raise InvalidInputError("A workbook is no text; name a file with -o.")
    with run.directory() as directory:
        data = directory.export(
            kind, devices=devices or (), title=title, with_base=with_base, where=chosen(directory, where)
        )
    if target:
        files.write_bytes(run.output_path(target), data, mode=None)
    else:
        output.raw(data)


@command(app, "report", "diff site.yaml")
def diff(
    run: Run,
    file: File,
    kind: ReadFormat = None,
    prune: Annotated[
        bool,
        option(
            "--prune/--no-prune", None, "Whether what the file does not have counts too. [default: it does]"
        ),
    ] = True,
    columns: Columns = None,
    sheet: Sheet = None,
    all_sheets: AllSheets = False,
    encoding: Encoding = None,
    outside_files: OutsideFiles = False,
) -> None:
    """Show what would make the directory equal to a file. Exits 1 if they differ."""
    content, options = source(file, encoding), reading(kind, columns, sheet, outside_files, all_sheets)
    options["prune"] = prune
    with run.directory() as directory:
        plan = directory.diff(content, **options)
    output.warn(*(f"Note: {note}" for note in plan.notes))
    run.report(
        plan.as_json(applied=False) if run.json else None,
        lambda: [*plan.lines(), f"{count(len(plan), 'difference')}."],
    )
    raise typer.Exit(bool(len(plan)))
