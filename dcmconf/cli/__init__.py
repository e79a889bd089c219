"""The command line. A command parses, calls the directory and renders; its module loads when it is used."""

import atexit
import contextlib
import gc
import importlib
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from dcmconf.cli import completion, framework, output
from dcmconf.errors import DcmconfError

# By job: each module with its commands, in the order of the help.
_JOBS = {
    "Keep the inventory": {
        "setup": "init",
        "device": "device",
        "ae": "ae",
        "connection": "connection",
        "capability": "capability",
        "aet": "aet",
        "cert": "cert",
        "site": "site",
        "worksheet": "worksheet",
        "web": "web",
    },
    "Exchange with files and other systems": {"transfer": "import export diff", "push": "push"},
    "Find what is wrong": {
        "check": "check",
        "wire": "probe learn match impact",
        "monitor": "monitor status",
        "doctor": "doctor",
    },
    "Look back and take back": {"history": "history undo recover audit"},
    "On a modality": {"resolve": "resolve", "modality": "startup register cache"},
    "Run the directory and its DNS": {"server": "server", "dns": "dns discover announce"},
    "Reference": {"reference": "schema example conformance"},
}
_MODULES = {module: names for modules in _JOBS.values() for module, names in modules.items()}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
_AS_PLUGIN = "dcmconf.nagios"


class _LazyGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _HOMES))
        for job, modules in _JOBS.items():
            rows = [
                (
                    name.ljust(width),
                    framework.MODEL_GROUPS.get(name) or framework.summary(self.get_command(ctx, name)),
                )
                for name in " ".join(modules.values()).split()
            ]
            with formatter.section(job):
                formatter.write_dl(rows)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_AS_PLUGIN] = "--nagios" in args
        with framework.parsing_only(self, [] if args and args[0] in _HOMES else self.params):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if ctx.meta[_AS_PLUGIN] and hasattr(error, "ctx"):  # To Nagios, a usage error's 2 is CRITICAL.
                vars(error)["exit_code"] = 3
            raise

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_HOMES)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        # For an unknown name everything is loaded, so that a similar one can be suggested.
        for module in [_HOMES[cmd_name]] if cmd_name in _HOMES else _MODULES:
            if cmd_name not in self.commands:
                self.commands.update(
                    typer.main.get_group(importlib.import_module(f"dcmconf.cli.{module}").app).commands
                )
        return self.commands.get(cmd_name)


app = framework.application(cls=_LazyGroup, add_completion=True)


def _print_version(wanted: bool) -> None:
    if wanted:
        from dcmconf import __version__

        output.say(f"dcmconf {__version__}")
        raise typer.Exit


@app.callback(
    epilog=framework.example_text(
        "dcmconf init",
        "dcmconf import inventory.xlsx",
        "dcmconf device add 'CT 1' --host ct1.example.org --port 104 --aet CT_01",
    )
)
@framework.shared(framework.connection_options(hidden=False))
def _root(
    run: framework.Run,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Keep a site's DICOM AE titles, hosts and ports in one directory (PS3.15 Annex H).

    The options below may stand before or after the command.
    """


def main() -> None:
    # Imports and large answers make many objects and no garbage; at the usual threshold a third of the time
    # goes to looking.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    output.prepare()
    completion.rejoin_words()
    try:
        app(prog_name="dcmconf")
    except DcmconfError as error:
        output.warn(f"Error: {error}")
        sys.exit(error.exit_code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        output.warn(f"Error: {error.filename or 'system'}: {error.strerror or error}.")
        sys.exit(1)


def program() -> None:
    """As `main`. Scripts call `resolve` often, and it leaves nothing that Python would have to take apart."""
    try:
        main()
    except SystemExit as ending:
        if sys.argv[1:2] == ["resolve"] and not ending.code:
            with contextlib.suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)
        raise
