"""dcmconf import, export and diff."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf import files
from dcmconf.cli import output, push
from dcmconf.cli.choosing import Where, chosen
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import DcmconfError, InvalidInputError
from dcmconf.formats import catalog
from dcmconf.formats.source import MAX_FILE, Source
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.directory.importing import ImportOptions

app = application()

_READABLE = ", ".join(name for name, each in catalog.FORMATS.items() if each.readable)
File = Annotated[str, argument("FILE", "The file, - for standard input, or the URL of a running Orthanc.")]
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


def _fetched(run: Run, name: str, user: str | None, file: Path | None, ca: Path | None) -> Source | None:
    is_url = name.lower().startswith(("http://", "https://"))
    return push.orthancs(run, [name], user, file, ca)[0].peers() if is_url else None


def _warn_of_second_definition(target: Path, *, is_new: bool) -> None:
    """Orthanc reads all the JSON files of a folder, and does not start if two define the same."""
    from dcmconf.formats.orthanc import OWN_KEYS
    from dcmconf.formats.orthanc_text import Configuration

    ours = Configuration(Source.open(target)).values.keys() & set(OWN_KEYS)
    for other in sorted(target.parent.glob("*.json"))[:100]:
        with contextlib.suppress(DcmconfError):
            theirs = Configuration(Source(other.name, files.read_bytes(other))).values.keys()
            if not other.samefile(target) and ours & theirs and theirs - set(OWN_KEYS):
                remedy = (
                    f"delete {target.name}, and give -o {other}: all else in that file is kept"
                    if is_new
                    else "take that setting out of one of them"
                )
                output.warn(
                    f"Note: {other} defines {min(ours & theirs)} too, so Orthanc would not start on this "
                    f"folder. If it reads both, {remedy}."
                )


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
    user: push.User = None,
    secret_file: push.PasswordFile = None,
    ca: push.CaCert = None,
) -> None:
    """Merge a file into the directory: all of it, or none.

    What the file names is set, and the rest stays. Importing it again changes nothing.
    """
    content = _fetched(run, file, user, secret_file, ca) or source(file, encoding)
    options = reading(kind, columns, sheet, outside_files, all_sheets)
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
    devices: Annotated[
        list[str] | None, option("--device", "DEVICE", "Only this device. Repeatable.")
    ] = None,
    where: Where = None,
    title: Annotated[str | None, option("--aet", "AET", "The AE that Orthanc or DCMTK is to be.")] = None,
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
    is_in_the_way = kind == "orthanc" and target and target.is_file() and target.stat().st_size
    over = Source.open(target) if target and is_in_the_way else None
    with run.directory() as directory:
        data = directory.export(
            kind,
            devices=devices or (),
            title=title,
            with_base=with_base,
            where=chosen(directory, where),
            over=over,
        )
    if target:
        files.write_bytes(
            run.output_path(target), data, None, 0o644 if catalog.FORMATS[kind].is_public else 0o600
        )
        if kind == "orthanc" and target.is_file():
            _warn_of_second_definition(target, is_new=not over)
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
    user: push.User = None,
    secret_file: push.PasswordFile = None,
    ca: push.CaCert = None,
) -> None:
    """Show what would make the directory equal to a file. Exits 1 if they differ."""
    content = _fetched(run, file, user, secret_file, ca) or source(file, encoding)
    options = reading(kind, columns, sheet, outside_files, all_sheets)
    options["prune"] = prune
    with run.directory() as directory:
        plan = directory.diff(content, **options)
    output.warn(*(f"Note: {note}" for note in plan.notes))
    run.report(
        plan.as_json(applied=False) if run.json else None,
        lambda: [*plan.lines(), f"{count(len(plan), 'difference')}."],
    )
    raise typer.Exit(bool(len(plan)))
