"""Prints the interface of whichever dcmconf it imports, as JSON. Both versions run this same file."""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import sys
import typing
from pathlib import Path
from unittest import mock

import fastapi
import pydantic
import typer
import uvicorn

import dcmconf
from dcmconf import cli

# Visible, but documented as no part of the interface.
INTERNAL = {"Directory": {"__init__"}, "Plan": {"work"}}
PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__str__"}


def run(*arguments):
    """The exit code and the output."""
    code, output = 0, io.StringIO()
    with mock.patch.object(sys, "argv", ["dcmconf", *arguments]), contextlib.redirect_stdout(output):
        try:
            cli.main()
        except SystemExit as stop:
            code = stop.code or 0
    return code, output.getvalue()


def flags(command):
    found = {}
    for at, each in enumerate(each for each in command.params if each.param_type_name == "argument"):
        found[f"argument {at + 1}"] = {"required": each.required, "values": each.nargs}
    for each in (each for each in command.params if each.param_type_name == "option"):
        for flag in (*each.opts, *each.secondary_opts):
            found[flag] = {
                "required": each.required,
                "switch": each.is_flag,
                "repeatable": each.multiple,
            }
    return found


def commands(command, path="dcmconf"):
    found = {path: flags(command)}
    for name in command.list_commands(None) if hasattr(command, "commands") else ():
        found.update(commands(command.get_command(None, name), f"{path} {name}"))
    return found


def unpacked(parameter):
    """The TypedDict behind `**options: Unpack[...]`."""
    if typing.get_origin(parameter.annotation) is typing.Unpack:
        return typing.get_args(parameter.annotation)[0]
    return None


def parameters(function, bound=False, hidden=()):
    found = {}
    listed = list(inspect.signature(function).parameters.values())
    for at, each in enumerate(listed[1:] if bound else listed):
        if options := unpacked(each):
            found[each.kind.name] = {}  # A type does not narrow what it takes.
            for name in options.__annotations__:
                found[name] = {"kind": "KEYWORD_ONLY", "required": name in options.__required_keys__}
        elif each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found[each.kind.name] = {}
        elif each.name not in hidden:
            found[each.name] = {"kind": each.kind.name, "required": each.default is each.empty}
            if each.kind is not each.KEYWORD_ONLY:
                found[each.name]["position"] = at
    return found


def construction(kind, hidden):
    if issubclass(kind, pydantic.BaseModel):
        return {name: {"required": field.is_required()} for name, field in kind.model_fields.items()}
    return {} if "__init__" in hidden else parameters(kind.__init__, bound=True, hidden=hidden)


def members(kind, instance):
    """A field, a property and a plain attribute are all the same to a caller."""
    names = {name for base in kind.__mro__ if base.__module__.startswith("dcmconf") for name in vars(base)}
    names.update(getattr(instance, "__dict__", ()))
    if issubclass(kind, pydantic.BaseModel):
        names = names - set(dir(pydantic.BaseModel)) | kind.model_fields.keys() | names & PROTOCOLS
    elif dataclasses.is_dataclass(kind):
        names.update(field.name for field in dataclasses.fields(kind))
    found = {}
    for name in names:
        if name in PROTOCOLS:
            found[name] = "method"
        elif not name.startswith("_"):
            member = getattr(kind, name, None)
            bound = inspect.isfunction(inspect.getattr_static(kind, name, None))
            found[name] = parameters(member, bound) if inspect.isroutine(member) else "attribute"
    return found


def public_name(name, instances):
    value, hidden = getattr(dcmconf, name), INTERNAL.get(name, ())
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    instance = value("message") if issubclass(value, Exception) else instances.get(name)
    return {
        "parameters": construction(value, hidden),
        "members": {key: each for key, each in members(value, instance).items() if key not in hidden},
    }


def python():
    with dcmconf.connect() as directory:
        directory.provision("CT", host="127.0.0.1", port=104, title="CT")
        with dcmconf.Modality(title="CT") as modality:
            instances = {"Directory": directory, "Modality": modality}
            return {name: public_name(name, instances) for name in dcmconf.__all__}


def errors():
    return {
        name: {"exit code": kind.exit_code, "bases": dict.fromkeys(base.__name__ for base in kind.__mro__)}
        for name in dcmconf.__all__
        if inspect.isclass(kind := getattr(dcmconf, name)) and issubclass(kind, Exception)
    }


def rules():
    return {each["rule"]: each["severity"] for each in json.loads(run("check", "--list-rules", "--json")[1])}


def settings():
    """For each keyword of `connect`: whether the file takes it, and whether its variable is read."""
    options = unpacked(list(inspect.signature(dcmconf.connect).parameters.values())[-1])
    samples = {bool: "true", float: "5", list[str]: "[]"}
    kinds, found = {"url": str | None, **typing.get_type_hints(options)}, {}
    asked = set()

    class Environment(dict):
        def get(self, name, default=None):
            asked.add(name)
            return super().get(name, default)

    with mock.patch.object(os, "environ", Environment(os.environ)):
        dcmconf.connect().close()
    Path("trial").mkdir()
    for name, kind in kinds.items():
        sample = samples.get(typing.get_args(kind)[0], '"text"')
        Path("trial/settings.toml").write_text(f"version = 1\n{name} = {sample}\n")
        with mock.patch.dict(os.environ, DCMCONF_HOME="trial"):
            found[name] = {
                "in the file": run("cache", "show")[0] == 0,
                "in the environment": f"DCMCONF_{name.upper()}" in asked,
            }
    return found


def routes():
    """The console's routes are kept out of the OpenAPI description, so this puts them in."""
    applications = []
    make_router, make_application = fastapi.APIRouter.__init__, fastapi.FastAPI.__init__

    def router(self, **options):
        make_router(self, **{**options, "include_in_schema": True})

    def application(self, **options):
        make_application(self, **options)
        applications.append(self)

    with (
        mock.patch.object(fastapi.APIRouter, "__init__", router),
        mock.patch.object(fastapi.FastAPI, "__init__", application),
        mock.patch.object(uvicorn.Server, "run"),
    ):
        run("web", "--port", "0")
    (served,) = applications
    return {
        f"{method.upper()} {path}": {
            f"{each['in']} {each['name']}": {"required": each["required"]}
            for each in operation.get("parameters", ())
        }
        for path, operations in served.openapi()["paths"].items()
        for method, operation in operations.items()
    }


if __name__ == "__main__":
    run("init")
    interface = {
        "routes": routes(),  # First, while no router has been made yet.
        "commands": commands(typer.main.get_command(cli.app)),
        "python": python(),
        "errors": errors(),
        "rules": rules(),
        "settings": settings(),
    }
    json.dump(interface, sys.stdout)
