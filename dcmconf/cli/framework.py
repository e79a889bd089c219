"""The options that commands share, and the one way in which they read, report and write."""

import contextlib
import functools
import inspect
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperCommand, TyperGroup

from dcmconf import files, settings
from dcmconf.cli import output
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import count
from dcmconf.settings import Settings

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory
    from dcmconf.directory.planning.plan import Plan

Function = Callable[..., None]
_SHOWN_WHEN_APPLIED = 60  # lines


def _option(
    name: str, kind: Any, text: str, *flags: str, metavar: str | None = None, hidden: bool = False
) -> inspect.Parameter:
    option = typer.Option(
        *flags or [f"--{name.replace('_', '-')}"], help=text, metavar=metavar, hidden=hidden
    )
    annotation: Any = Annotated[kind if kind is bool else kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=annotation
    )


def connection_options(hidden: bool = True) -> list[inspect.Parameter]:
    option = functools.partial(_option, hidden=hidden)
    return [
        option(
            "url",
            str,
            "ldap://host:port/baseDN, ldaps://, ldapi://, or a path ending in .ldif.",
            metavar="URL",
        ),
        option("bind_dn", str, "The account to sign in as: its name, or its DN.", metavar="ACCOUNT"),
        option(
            "password_file",
            str,
            "A file with its password; else DCMCONF_PASSWORD or a prompt.",
            metavar="FILE",
        ),
        option("starttls", bool, "Secure ldap:// with StartTLS."),
        option("ca_cert", str, "The CA that the server's certificate must come from.", metavar="FILE"),
        option("client_cert", str, "Sign in with this certificate.", metavar="FILE"),
        option("client_key", str, "Its key.", metavar="FILE"),
        option("allow_cleartext", bool, "Send a password without TLS beyond this machine."),
        option(
            "trusted_hosts",
            list[str],
            "A host or domain that may get the password when DNS or a replica names it.",
            "--trust-host",
            metavar="NAME",
        ),
        option("domain", str, "Find the directory through this domain's DNS.", metavar="DOMAIN"),
        option("nameserver", str, "The DNS server to ask.", metavar="HOST[:PORT]"),
        option("require_dnssec", bool, "Take only DNS answers that the resolver marks as authentic."),
        option("fallback_url", str, "The directory to use when DNS finds none.", metavar="URL"),
        option("timeout", str, "How long to wait for a server. [default: 5]", metavar="SECONDS"),
    ]


CALLING = [
    _option("identity_user", str, "The user name to give the peer.", metavar="NAME"),
    _option("identity_type", str, "name, passcode, kerberos, saml or jwt.", metavar="TYPE"),
    _option("identity_file", str, "The passcode or token; else DCMCONF_IDENTITY_SECRET.", metavar="FILE"),
]
_REPORTING = [_option("json", bool, "Print JSON.")]
_WRITING = [
    _option("dry_run", bool, "Show the plan and change nothing."),
    _option("to_ldif", str, "Save the plan as LDIF (- for stdout) and change nothing.", metavar="FILE"),
    _option("yes", bool, "Do not ask before deleting.", "--yes", "-y"),
    *_REPORTING,
]
_FLAGS = {each.name for each in _WRITING}


class Run:
    """One invocation, with the shared options from before and after the command's name."""

    def __init__(self) -> None:
        self.options: dict[str, Any] = {}

    @property
    def json(self) -> bool:
        return bool(self.options.get("json"))

    @property
    def dry(self) -> bool:
        return bool(self.options.get("dry_run") or self.options.get("to_ldif"))

    @property
    def given(self) -> dict[str, Any]:
        """The settings among the options."""
        return {name: value for name, value in self.options.items() if name not in _FLAGS}

    @functools.cached_property
    def settings(self) -> Settings:
        """Without asking for a password."""
        return settings.load(**self.given)

    @functools.cached_property
    def signed_in(self) -> Settings:
        loaded = self.settings
        if loaded.bind_dn and loaded.password is None and not loaded.password_file and sys.stdin.isatty():
            return replace(
                loaded, password=typer.prompt(f"Password of {loaded.bind_dn}", hide_input=True, err=True)
            )
        return loaded

    def directory(self) -> "Directory":
        from dcmconf.directory.api import Directory

        return Directory(self.signed_in)

    def report(self, data: object, lines: Callable[[], Iterable[str]]) -> None:
        if self.json:
            output.as_json(data)
        else:
            output.say(*lines())

    def confirm(self, question: str, lines: Iterable[str] = ()) -> None:
        if self.options.get("yes"):
            return
        if not sys.stdin.isatty():
            output.warn(
                f"Error: {question} deletes something, so it needs --yes. "
                "See what it would do with --dry-run."
            )
            raise typer.Exit(2)
        output.warn(*lines)
        typer.confirm(f"{question}?", abort=True, err=True)

    def apply(self, action: "Callable[[Directory], Plan]") -> "Plan":
        with self.directory() as directory:
            directory.progress = output.Progress("Writing")
            if not self.options.get("yes"):
                directory.confirm = lambda plan: self.confirm(plan.summary, [*plan.overview(), *plan.lines()])
            return action(directory.dry_run() if self.dry else directory)

    def write(self, action: "Callable[[Directory], Plan]") -> None:
        self.show(self.apply(action))

    def show(self, plan: "Plan") -> None:
        output.warn(*(f"Note: {note}" for note in plan.notes))
        target = self.options.get("to_ldif")
        if target == "-":
            return output.raw(plan.to_ldif().encode())
        if target:
            files.write_bytes(self.output_path(target), plan.to_ldif().encode(), mode=None)
        if self.json:
            return output.as_json(plan.as_json(applied=not self.dry))
        lines, size = plan.lines(), count(len(plan), "change")
        if not self.dry and len(lines) > _SHOWN_WHEN_APPLIED:
            lines[_SHOWN_WHEN_APPLIED:] = [f"... and {len(lines) - _SHOWN_WHEN_APPLIED:,} more lines"]
        lines[:0] = plan.overview()
        outcome = (
            f"{size} saved in {target}, none applied"
            if target
            else f"{size} planned, none applied"
            if self.dry
            else f"{size} applied"
        )
        return output.say(*lines, f"{plan.summary}: {outcome if len(plan) else 'nothing to change'}.")

    def output_path(self, name: str | Path) -> Path:
        if self.settings.url and Path(name).resolve() == Path(self.settings.url).expanduser().resolve():
            raise InvalidInputError(f"{name} is the directory itself; write to another file.")
        return Path(name)


def declare(wrapper: Function, parameters: Sequence[inspect.Parameter]) -> None:
    """Shows typer the parameters that a wrapper takes as keywords."""
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}


def shared(options: list[inspect.Parameter]) -> Callable[[Function], Function]:
    """Gives a command `options`, and the Run that collects them as its first argument."""

    def decorate(function: Function) -> Function:
        own = list(inspect.signature(function).parameters.values())[1:]
        added = [each for each in options if each.name not in {parameter.name for parameter in own}]

        def wrapper(context: typer.Context, **values: Any) -> None:
            run = context.ensure_object(Run)
            run.options.update({each.name: value for each in added if (value := values.pop(each.name))})
            function(run, **values)

        parameters = [
            inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=typer.Context),
            *own,
            *added,
        ]
        declare(wrapper, parameters)
        wrapper.__name__, wrapper.__doc__ = function.__name__, function.__doc__
        return wrapper

    return decorate


# Their flags are drawn from the model, which the main help is not to wait for.
MODEL_GROUPS = {
    "device": "Add, list, change and remove devices.",
    "ae": "Add, list, change and remove application entities.",
    "connection": "Add, change and remove a device's hosts and ports.",
    "site": "Show or set the site's domain, name servers and time servers.",
}


def summary(command: Any) -> str:
    """The first sentence of its help, which click would cut off at the edge of the terminal."""
    return str(command.get_short_help_str(limit=1000))


class _Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, summary(each)) for name, each in self.commands.items() if not each.hidden]
            )


@contextlib.contextmanager
def parsing_only(command: TyperCommand | TyperGroup, parameters: list[Any]) -> Iterator[None]:
    """typer builds a validator for every parameter, given or not, which a short command notices."""
    every, command.params = command.params, parameters
    try:
        yield
    finally:
        command.params = every


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        has_options = any(each.startswith("-") for each in args)
        with parsing_only(
            self, [each for each in self.params if has_options or not getattr(each, "hidden", False)]
        ):
            return super().parse_args(ctx, args)


def application(**more: Any) -> typer.Typer:
    return typer.Typer(
        **{"add_completion": False, "cls": _Group, **more},
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
    )


def example_text(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def group(parent: typer.Typer, name: str, summary: str) -> typer.Typer:
    child = application(help=summary)
    child.callback()(shared(connection_options())(lambda run: None))
    parent.add_typer(child, name=name)
    return child


def command(
    app: typer.Typer,
    kind: Literal["plain", "report", "write"],
    *examples: str,
    name: str | None = None,
    more: Sequence[inspect.Parameter] = (),
) -> Callable[[Function], Function]:
    options = [*more, *{"plain": [], "report": _REPORTING, "write": _WRITING}[kind], *connection_options()]
    epilog = (
        example_text(*(f"dcmconf {each}" for each in examples))
        + "\n\nFor --url and the other connection options, see 'dcmconf --help'."
    )
    return lambda function: app.command(name, epilog=epilog, cls=_Command)(shared(options)(function))


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """For commands that run until they are told to stop, which then is no failure."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def stated(**fields: Any) -> dict[str, Any]:
    """The options that were given, as fields of the model. An empty text clears its field."""
    return {
        name: [each for each in value if each] if isinstance(value, list) else None if value == "" else value
        for name, value in fields.items()
        if value is not None and value != []
    }
