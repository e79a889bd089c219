"""Writes slapd.conf and the schema files from a folder's settings."""

import contextlib
import os
import re
from pathlib import Path

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import is_loopback
from dcmconf.server import access, device_rules, remote
from dcmconf.server.audience import MINIMUM_STRENGTH, quoted
from dcmconf.server.binaries import OpenLdap
from dcmconf.server.folder import Folder, ServerSettings
from dcmconf.store.dialects.openldap import NO_VENDORS_NOTICE
from dcmconf.store.roots import (
    PATTERN_NOTICE,
    PORT_NOTICE,
    REPLICA_NOTICE,
    RUN_NOTICE,
    SECRETS_NOTICE,
    SHARED_NOTICE,
)
from dcmconf.store.url import LdapUrl
from dcmconf.tree import dcm4che, schema, secrets

STOCK_SCHEMAS = ("core.schema", "cosine.schema", "inetorgperson.schema")
_MODULES = ("back_mdb", "unique", "constraint", "syncprov", "accesslog", "argon2", remote.MODULE)
_INDEXED = ("objectClass", *schema.INDEXED, "entryCSN", "entryUUID")
HOST = "dicomHostname"
_HOST_INDEX = f"index {HOST} eq"


def _site_schemas(folder: Folder, settings: ServerSettings) -> str:
    return "\n".join(
        files.read_bytes(folder.schemas / name, 16 * files.MEGABYTE).decode(errors="replace")
        for name in settings.schemas
    )


def registries(folder: Folder, settings: ServerSettings) -> list[dcm4che.Registry]:
    """Those of dcm4che's that the site's schemas provide for."""
    classes = {name.lower() for name in _names(_site_schemas(folder, settings), "objectclass")}
    return [each for each in dcm4che.REGISTRIES if each.entry_class.lower() in classes]


def has_host_index(folder: Folder) -> bool:
    """slapd misses entries through an index that is not whole, and release 0.1 does not keep this one up.

    So a configuration without it voids the mark.
    """
    with contextlib.suppress(OSError):
        if _HOST_INDEX in folder.config.read_text(errors="replace").splitlines():
            return folder.indexed.exists()
    folder.indexed.unlink(missing_ok=True)
    return False


def write(
    folder: Folder, settings: ServerSettings, openldap: OpenLdap, map_size: int | None, *, host_index: bool
) -> None:
    site = _site_schemas(folder, settings)
    defined, map_size = _names(site, "attributetype"), map_size or settings.max_bytes
    lowered = {name.lower() for name in (*defined, *_names(site, "objectclass"))}
    first: dict[str, str] = {}
    last: dict[str, str] = {}
    if schema.DEVICE_NAME.lower() not in lowered:  # dcm4che's dicom.schema may stand in for the standard's.
        first["dcmconf-dicom.schema"] = schema.render()
    # The site's own may have an earlier version of the extension.
    theirs = [
        each.name
        for each in (*schema.EXTENSION_ATTRIBUTES, *schema.EXTENSION_CLASSES)
        if each.name.lower() in lowered
    ]
    (last if theirs else first)["dcmconf-extension.schema"] = schema.render(extension=True, without=theirs)
    for name, text in {**first, **last}.items():
        _write_if_changed(folder.schemas / name, text)
    includes = [
        *(openldap.schemas / name for name in STOCK_SCHEMAS),
        *(folder.schemas / name for name in (*first, *settings.schemas, *last)),
    ]
    _write_notices(folder, settings, defined)
    # Without that module, slapd logs a line for every client that asks about its password's expiry.
    modules = _MODULES if "pwdattribute" in lowered else (*_MODULES, "ppolicy")
    lines = [
        "# Written from server.json at every start; changes made here are lost.",
        f"modulepath {quoted(openldap.modules)}",
        *(f"moduleload {name}" for name in modules if openldap.has_module(name)),
        *(f"include {quoted(path)}" for path in includes),
        *_general(folder, settings),
        *_tls(folder, settings, openldap),
        *_database(folder, settings, map_size, defined, host_index),
        *(remote.configuration(folder) if openldap.has_module(remote.MODULE) else ()),
        *(_replica(folder, settings) if settings.replica_of else _writer(folder, settings, map_size)),
    ]
    _write_if_changed(folder.config, "\n".join([*lines, ""]))


def _write_notices(folder: Folder, settings: ServerSettings, defined: list[str]) -> None:
    notices = [f"{PATTERN_NOTICE}{settings.pattern}", f"{PORT_NOTICE}{settings.port}"]
    if any(map(secrets.is_secret, defined)):
        notices.append(SECRETS_NOTICE)
    if settings.replica_of:
        notices.append(REPLICA_NOTICE)
    if not settings.schemas:
        notices.append(NO_VENDORS_NOTICE)
    if not all(map(is_loopback, settings.listen)):
        notices.append(SHARED_NOTICE)
    text = "".join(["dn:\n", *(f"description: {each}\n" for each in notices), f"description: {RUN_NOTICE}"])
    try:
        files.write_bytes(folder.root_dse, f"{text}{os.urandom(8).hex()}\n".encode())
    except InvalidInputError:  # On a full disk, the last run's token has to do.
        if not (folder.root_dse.exists() and files.read_bytes(folder.root_dse).startswith(text.encode())):
            raise


def _write_if_changed(path: Path, text: str) -> None:
    """So that a server starts on a full disk."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == text.encode():
            return
    files.write_bytes(path, text.encode())


def _names(text: str, keyword: str) -> list[str]:
    """The first name of each definition of this kind."""
    text = re.sub(r"(?m)^#.*", "", text)
    return re.findall(rf"(?im)^{keyword}(?:e?s)?\s*\(\s*\S+\s+NAME\s*\(?\s*'([\w-]+)'", text)


def _literal(dn: object) -> str:
    """In the replacement of an authz-regexp, $ and % begin a reference and ? ends a URL's DN."""
    return re.sub(r"[$%?]", lambda found: f"\\{ord(found[0]):02X}", str(dn))


def _general(folder: Folder, settings: ServerSettings) -> list[str]:
    owner = rf"^gidNumber=[0-9]+\+uidNumber={os.getuid()},cn=peercred,cn=external,cn=auth$"
    account = f"ldap:///{_literal(settings.layout.accounts)}??one?(cn=$2)"
    return [
        f"rootDSE {quoted(folder.root_dse)}",
        "loglevel 0",
        "sizelimit unlimited",
        "timelimit 600",
        "idletimeout 3600",
        "writetimeout 60",
        f"sockbuf_max_incoming {(16 if settings.pattern == 'anonymous' else 1) << 20}",
        *(["allow update_anon"] if settings.pattern == "anonymous" else []),
        "localSSF 256",
        "authz-policy from",
        "password-hash {ARGON2}",
        "sasl-host localhost",  # Else slapd asks DNS for the machine's name.
        *([f"security simple_bind={MINIMUM_STRENGTH}"] if settings.needs_tls else []),
        f"authz-regexp {quoted(owner)} {quoted(_literal(settings.local_administrator))}",
        # A client certificate stands for the account that has its common name.
        f'authz-regexp "^(.*,)?cn=([a-z0-9._-]+)(,.*)?$" {quoted(account)}',
        'access to dn.base="" by * read',
        'access to dn.base="cn=Subschema" by * read',
    ]


def _tls(folder: Folder, settings: ServerSettings, openldap: OpenLdap) -> list[str]:
    if not folder.certificate.exists():
        if settings.needs_tls or settings.ldaps_port:
            raise InvalidInputError(f"This server needs a certificate, and {folder.certificate} is missing.")
        return []
    lines = [
        f"TLSCertificateFile {quoted(folder.certificate)}",
        f"TLSCertificateKeyFile {quoted(folder.key)}",
        "TLSProtocolMin 3.3",
    ]
    if openldap.uses_gnutls():  # Such a build ignores TLSProtocolMin.
        lines.append("TLSCipherSuite SECURE128:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2")
    if folder.client_ca.exists():
        lines += [f"TLSCACertificateFile {quoted(folder.client_ca)}", "TLSVerifyClient try"]
    return lines


def _database(
    folder: Folder, settings: ServerSettings, map_size: int, defined: list[str], host_index: bool
) -> list[str]:
    aliases = [name for name in defined if name.lower() == schema.ALIAS.lower()]
    return [
        "\ndatabase mdb",
        f"suffix {quoted(settings.base)}",
        f"rootdn {quoted(settings.local_administrator)}",
        f"directory {quoted(folder.data)}",
        f"maxsize {map_size}",
        "add_content_acl on",
        f"index {','.join([*_INDEXED, *aliases])} eq",
        *([_HOST_INDEX] if host_index else []),
        *access.rules(settings, defined, registries(folder, settings)),
        "overlay syncprov",
        "syncprov-checkpoint 1000 10",
        "syncprov-sessionlog 10000",
    ]


def _writer(folder: Folder, settings: ServerSettings, map_size: int) -> list[str]:
    is_ae = f"(objectClass={schema.AE})"
    # Any device may have the title *, which stands here as a URL spells a filter's escape.
    titled = f"(&{is_ae}(!({schema.TITLE}=%5C2a)))"
    scope = f"ldap:///?{schema.TITLE}?sub?{titled}"
    own_titles = (
        f'constraint_attribute {schema.TITLE} set "{device_rules.title_constraint(settings)}" '
        f'restrict="ldap:///??sub?{titled}"'
    )
    return [
        "overlay unique",
        f'unique_uri "serialize {scope}"',  # Without "serialize", racing clients all pass the check.
        # slapd fills in a title that only the DN gives after that check, so such an AE would slip past it.
        "overlay constraint",
        f'constraint_attribute objectClass set this/{schema.TITLE} restrict="ldap:///??sub?{is_ae}"',
        *([] if settings.pattern == "anonymous" else [own_titles]),
        "overlay accesslog",
        f"logdb {access.AUDIT_BASE}",
        "logops writes",
        "logsuccess TRUE",
        "logold (objectClass=*)",
        f"logpurge {settings.audit_days}+00:00 1+00:00",
        "\ndatabase mdb",
        f"suffix {access.AUDIT_BASE}",
        f"rootdn {quoted(settings.local_administrator)}",
        f"directory {quoted(folder.audit)}",
        f"maxsize {map_size}",
        "index objectClass,reqStart eq",
        *access.audit_rules(settings),
    ]


def _replica(folder: Folder, settings: ServerSettings) -> list[str]:
    writer = LdapUrl.parse(settings.replica_of or "")
    trust = (
        f"tls_cacert={quoted(folder.writer_ca)}"
        if folder.writer_ca.exists()
        else "tls_cacertdir=/etc/ssl/certs"
    )
    options = [
        f"syncrepl rid=1 provider={writer.server} type=refreshAndPersist",
        f"searchbase={quoted(settings.base)}",
        f"bindmethod=simple binddn={quoted(settings.replica_bind_dn)}",
        f"credentials={quoted(files.read_secret(folder.replica_password))}",
        f"{trust} tls_reqcert=demand" + " starttls=critical" * (writer.scheme == "ldap"),
        # Else a build with OpenSSL shows its own certificate, and a writer that has another CA hangs up.
        'tls_cert="" tls_key=""',
        # After its first copy slapd may wait out `timeout` before it heeds a stop, so that is short.
        'retry="1 30 5 +" network-timeout=5 timeout=3 keepalive=30:3:10',
    ]
    return ["\n  ".join(options), f"updateref {writer.server}"]
