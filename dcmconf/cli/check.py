"""dcmconf check"""

from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import output, transfer
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import count

if TYPE_CHECKING:
    from dcmconf.directory.checks import Finding

app = application()


def _lines(findings: "list[Finding]") -> list[str]:
    lines = [
        f"{f'{each.place}: ' if each.place else ''}{each.severity}: {each.message} [{each.rule}]"
        for each in findings
    ]
    errors, fixable = (
        sum(each.severity == "error" for each in findings),
        sum(bool(each.fix and not each.place) for each in findings),
    )
    total = f"{count(errors, 'error')}, {count(len(findings) - errors, 'warning')}."
    return [*lines, total + f" --fix can repair {fixable}." * bool(fixable)]


@command(app, "write", "check", "check --fix --dry-run", "check site.yaml --ignore unused-reservation")
def check(
    run: Run,
    file: Annotated[str | None, argument("[FILE]", "Check this file alone, with no directory.")] = None,
    fix: Annotated[bool, option("--fix", None, "Make the repairs that have one right answer.")] = False,
    ignore: Annotated[
        list[str] | None, option("--ignore", "RULE[:SUBJECT]", "Silence a rule, or one finding. Repeatable.")
    ] = None,
    title_pattern: Annotated[
        str | None, option("--title-pattern", "REGEX", "What the site's titles look like.")
    ] = None,
    strict: Annotated[bool, option("--strict", None, "Exit 1 on warnings too.")] = False,
    list_rules: Annotated[bool, option("--list-rules", None, "List the rules.")] = False,
    kind: transfer.ReadFormat = None,
    columns: transfer.Columns = None,
    sheet: transfer.Sheet = None,
    all_sheets: transfer.AllSheets = False,
    encoding: transfer.Encoding = None,
    outside_files: transfer.OutsideFiles = False,
) -> None:
    """Find duplicates, broken references and other faults. Exits 1 on errors."""
    from dcmconf.directory import checks

    if list_rules:
        rules = sorted(
            (
                {"rule": name, "severity": each.severity, "meaning": each.meaning}
                for name, each in checks.RULES.items()
            ),
            key=lambda row: (row["severity"], row["rule"]),
        )
        return run.report(
            rules, lambda: output.table("rule,severity,meaning", (list(row.values()) for row in rules), "")
        )
    silenced = [*run.settings.ignore_rules, *(ignore or ())]
    if file and fix:
        raise InvalidInputError(
            "--fix repairs a directory. To repair an LDIF file in place, use it as one: "
            f"dcmconf --url {file} check --fix"
        )
    if fix:
        plan = run.apply(lambda directory: directory.fix(ignore=silenced))
        if run.dry:
            return run.show(plan)
        (output.warn if run.json else output.say)(
            *plan.lines(), f"{plan.summary}: {count(len(plan), 'change')} applied."
        )
    if file:
        options = transfer.reading(kind, columns, sheet, outside_files, all_sheets)
        findings = checks.check_file(
            transfer.source(file, encoding),
            ignore=silenced,
            title_pattern=title_pattern or run.settings.title_pattern,
            **options,
        )
    else:
        with run.directory() as directory:
            findings = directory.check(ignore=silenced, title_pattern=title_pattern)
    run.report(findings, lambda: _lines(findings))
    raise typer.Exit(any(strict or each.severity == "error" for each in findings))
