"""dcmconf schema, example and conformance."""

from enum import StrEnum
from typing import Annotated

from dcmconf import files
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import NotFoundError

app = application()

EXAMPLES = {
    "hospital": ("examples/hospital.yaml", "A small hospital, as YAML"),
    "hospital-ldif": ("ldif/example-hospital.ldif", "The same as LDIF"),
    "spreadsheet": ("examples/inventory.csv", "An AE spreadsheet"),
    "device-ldif": ("ldif/device-template.ldif", "A commented LDIF template for one device"),
    "roots-ldif": ("ldif/roots.ldif", "The three top entries"),
    "modality-template": ("examples/modality-template.yaml", "A template for 'dcmconf register'"),
    "modality": ("examples/modality.py", "A modality in Python"),
}


class SchemaStyle(StrEnum):
    schema = "schema"
    ldif = "ldif"
    json_schema = "json-schema"


@command(app, "plain", "schema --format ldif | sudo ldapadd -Y EXTERNAL -H ldapi:///")
def schema(
    run: Run,
    style: Annotated[
        SchemaStyle,
        option(
            "--format", "FORMAT", "schema (slapd.conf), ldif (cn=config), or json-schema (for site YAML)."
        ),
    ] = SchemaStyle.schema,
    extension: Annotated[
        bool, option("--extension", None, "The optional extension: department types and DICOMweb paths.")
    ] = False,
) -> None:
    """Print the LDAP schema."""
    if style is SchemaStyle.json_schema:
        from dcmconf.formats.site import json_schema

        return output.as_json(json_schema())
    from dcmconf.tree.schema import render

    return output.raw(render(extension=extension, ldif=style is SchemaStyle.ldif).encode())


@command(app, "plain", "example hospital > site.yaml")
def example(
    run: Run, name: Annotated[str | None, argument("[NAME]", "Without one, the list.")] = None
) -> None:
    """Print an example file or a template."""
    if name is None:
        return output.say(*output.aligned((each, summary) for each, (_, summary) in EXAMPLES.items()))
    if name not in EXAMPLES:
        raise NotFoundError(f"There is no example {name!r}. Choose from: {', '.join(EXAMPLES)}.")
    return output.raw(files.read_bytes(files.shipped(EXAMPLES[name][0])))


@command(app, "plain", "conformance > conformance.md")
def conformance(run: Run) -> None:
    """Print the conformance statement (PS3.15 H.1.7, H.2.5 and F.1.8)."""
    from dcmconf.conformance import statement

    output.raw(statement().encode())
