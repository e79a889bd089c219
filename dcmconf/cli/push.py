"""dcmconf push, and signing in to an Orthanc."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf.cli import output
from dcmconf.cli.choosing import Where, chosen
from dcmconf.cli.framework import Run, application, command, until_stopped
from dcmconf.cli.options import argument, option
from dcmconf.errors import DcmconfError, InvalidInputError, UnreachableError
from dcmconf.model.values import count, parse_duration

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory
    from dcmconf.systems.orthanc import Orthanc

app = application()

User = Annotated[str | None, option("--orthanc-user", "NAME", "The user of Orthanc's REST API.")]
PasswordFile = Annotated[
    Path | None,
    option("--orthanc-password-file", "FILE", "Its password; else DCMCONF_ORTHANC_PASSWORD or a prompt."),
]
CaCert = Annotated[Path | None, option("--orthanc-ca-cert", "FILE", "The CA of Orthanc's certificate.")]


def orthancs(
    run: Run, urls: list[str], user: str | None, file: Path | None, ca: Path | None
) -> "list[Orthanc]":
    from dcmconf.systems.orthanc import Orthanc

    user, password, settings = user or os.environ.get("DCMCONF_ORTHANC_USER"), None, run.settings
    is_given = file or {"DCMCONF_ORTHANC_PASSWORD", "DCMCONF_ORTHANC_PASSWORD_FILE"} & os.environ.keys()
    if user and not is_given and sys.stdin.isatty():
        password = typer.prompt(f"Orthanc's password of {user}", hide_input=True, err=True)
    return [
        Orthanc(
            url,
            user=user,
            password=password,
            password_file=file,
            ca_cert=ca,
            allow_cleartext=settings.allow_cleartext,
            timeout=settings.timeout,
            nameserver=settings.nameserver,
        )
        for url in urls
    ]


class _Pusher:
    """Says a note or a failure once, and again only after it has gone."""

    def __init__(self, run: Run, targets: "list[Orthanc]", prune: bool, where: list[str] | None) -> None:
        self.run, self.targets, self.prune, self.where = run, targets, prune, where
        self.is_watching = False
        self._said: dict[str, list[str]] = {}

    def say(self, subject: str, lines: list[str]) -> None:
        output.warn(*(each for each in lines if each not in self._said.get(subject, ())))
        self._said[subject] = lines

    def _one(self, directory: "Directory", target: "Orthanc") -> None:
        run = self.run
        plan = target.plan(directory, prune=self.prune, where=chosen(directory, self.where))
        self.say(target.url, [f"Note: {note}" for note in plan.notes])
        if plan.destructive and not run.dry:
            run.confirm(plan.summary, map(str, plan.changes))
        if not run.dry:
            target.apply(plan)
        if self.is_watching and not plan.changes:
            return
        if run.json:
            output.as_json(
                plan.as_json(applied=not run.dry), None if self.is_watching or self.targets[1:] else 2
            )
            return
        outcome = f"{count(len(plan), 'change')} {'planned, none applied' if run.dry else 'applied'}"
        output.say(*plan.changes, f"{plan.summary}: {outcome if plan.changes else 'nothing to change'}.")

    def each(self, directory: "Directory") -> list[DcmconfError]:
        """One that fails does not keep the others from their changes."""
        errors = []
        for target in self.targets:
            try:
                self._one(directory, target)
            except DcmconfError as error:
                self.say(target.url, [f"Error: {error}"])
                errors.append(error)
        return errors


def _watch(pusher: _Pusher, interval: float) -> None:
    from dcmconf.directory.api import Directory
    from dcmconf.store.binds import FailedBinds

    binds = FailedBinds()
    while True:
        try:
            with Directory(pusher.run.signed_in, binds) as directory:
                errors = pusher.each(directory)
            pusher.say("directory", [])
        except DcmconfError as error:
            errors = [error]
            pusher.say("directory", [f"Error: {error}"])
        # What is down may come back. Anything else that fails at the start is a mistake in the command.
        if not pusher.is_watching and (
            mistakes := [each for each in errors if not isinstance(each, UnreachableError)]
        ):
            raise typer.Exit(mistakes[0].exit_code)
        pusher.is_watching = True
        time.sleep(interval)


@command(
    app,
    "report",
    "push http://localhost:8042 --dry-run",
    "push https://a.example.org https://b.example.org --orthanc-user admin --watch",
)
def push(
    run: Run,
    urls: Annotated[list[str], argument("URL...", "The REST API of each Orthanc.")],
    prune: Annotated[
        bool, option("--prune", None, "Also remove peers that are retired or not in the directory.")
    ] = False,
    where: Where = None,
    watch: Annotated[bool, option("--watch", None, "Keep them in step until stopped.")] = False,
    interval: Annotated[str, option("--interval", "TIME", "How often --watch looks. [default: 10s]")] = "10s",
    dry_run: Annotated[bool, option("--dry-run", None, "Show the plan and change nothing.")] = False,
    yes: Annotated[bool, option("--yes -y", None, "Do not ask before deleting.")] = False,
    user: User = None,
    secret_file: PasswordFile = None,
    ca: CaCert = None,
) -> None:
    """Make the peers of a running Orthanc agree with the directory."""
    run.options.update(dry_run=dry_run, yes=yes)
    if watch and (dry_run or (prune and not yes)):
        raise typer.BadParameter("--watch does not go with --dry-run, and with --prune it needs --yes.")
    if (seconds := parse_duration(interval)) < 0.1:
        raise InvalidInputError("The interval must be at least a tenth of a second.")
    pusher = _Pusher(run, orthancs(run, urls, user, secret_file, ca), prune, where)
    if watch:
        with until_stopped():
            _watch(pusher, seconds)
        return
    with run.directory() as directory:
        errors = pusher.each(directory)
    raise typer.Exit(errors[0].exit_code if errors else 0)
