"""dcmconf schema, example and conformance."""

import logging
from enum import StrEnum
from typing import Annotated

from dcmconf import files
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command
from dcmconf.cli.options import argument, option
from dcmconf.errors import InvalidInputError, NotFoundError

app = application()
log = logging.getLogger("dcmconf")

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


class ServerKind(StrEnum):
    openldap = "openldap"
    dirsrv = "389"
    apacheds = "apacheds"
    ad = "ad"


@command(app, "plain", "schema --for openldap | sudo ldapmodify -Y EXTERNAL -H ldapi:///")
def schema(
    run: Run,
    style: Annotated[
        SchemaStyle,
        option(
            "--format", "FORMAT", "schema (slapd.conf), ldif (cn=config), or json-schema (for site YAML)."
        ),
    ] = SchemaStyle.schema,
    server: Annotated[
        ServerKind | None,
        option(
            "--for",
            "SERVER",
            "openldap, 389, apacheds or ad: schema, extension and indexes as LDIF for that server. A change "
            "to Active Directory's schema is permanent.",
        ),
    ] = None,
    base_dn: Annotated[
        str | None, option("--base-dn", "DN", "For ad: the forest's root domain, in place of DC=X.")
    ] = None,
    database: Annotated[
        str | None,
        option(
            "--database", "NAME", "The one that gets the indexes; by default {1}mdb, userroot or example."
        ),
    ] = None,
    extension: Annotated[
        bool, option("--extension", None, "The optional extension: department types and DICOMweb paths.")
    ] = False,
) -> None:
    """Print the LDAP schema."""
    if style is SchemaStyle.json_schema:
        from dcmconf.formats.site import json_schema

        return output.as_json(json_schema())
    if server:
        return _schema_for(server, base_dn, database)
    if base_dn or database:
        raise InvalidInputError("--base-dn and --database go with --for.")
    from dcmconf.tree.schema import render

    return output.raw(render(extension=extension, ldif=style is SchemaStyle.ldif).encode())


def _schema_for(server: str, base_dn: str | None, database: str | None) -> None:
    from dcmconf.store.dialects import ad_schema, schemas
    from dcmconf.tree.dn import DN

    output.raw(
        schemas.render(server, database=database, base=DN.parse(base_dn) if base_dn else None).encode()
    )
    if server == "ad":
        log.warning("%s", ad_schema.PERMANENT)
    if server == "ad" and not base_dn:
        log.warning(
            "%s stands for the forest's root domain: give --base-dn, or use ldifde -c.", ad_schema.PLACEHOLDER
        )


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
