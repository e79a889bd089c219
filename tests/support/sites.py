"""A directory in either store, and the command line on it."""

import contextlib
import io
import json
import logging
import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import pytest

import dcmconf
from dcmconf.cli import main
from dcmconf.formats import ldif_reader
from dcmconf.formats.source import Source
from tests.support import programs

HOSPITAL = programs.REPOSITORY / "examples/hospital.yaml"
ROOT = "cn=DICOM Configuration,dc=dcmconf"
DEVICES = f"cn=Devices,{ROOT}"
REGISTRY = f"cn=Unique AE Titles Registry,{ROOT}"
PEERS = programs.REPOSITORY.parent / "shared/peers/dcm4chee"
PEER_SCHEMAS = [PEERS / name for name in ("dicom.schema", "dcm4che.schema", "dcm4chee-archive.schema")]
needs_peers = pytest.mark.skipif(not PEERS.is_dir(), reason=f"dcm4chee's sample site is not at {PEERS}")
VENDOR_SCHEMA = Path(__file__).with_name("vendor.schema")
VENDOR_SITE = Path(__file__).with_name("vendor-site.ldif")


@dataclass
class Outcome:
    code: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def json(self):
        return json.loads(self.data)


def cli(*arguments, code=0, env=None, stdin=b""):
    """Runs the command line in this process; any exception that would be a traceback fails the test."""
    streams = {
        name: io.TextIOWrapper(io.BytesIO(stdin * (name == "stdin")), "utf-8")
        for name in ("stdin", "stdout", "stderr")
    }
    status = 0
    with (
        mock.patch.multiple(sys, argv=["dcmconf", *map(str, arguments)], **streams),
        mock.patch.dict(os.environ, env or {}),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
        finally:
            logging.getLogger("dcmconf").handlers = []
    for name in ("stdout", "stderr"):
        streams[name].flush()
    outcome = Outcome(
        status, streams["stdout"].buffer.getvalue(), streams["stderr"].buffer.getvalue().decode()
    )
    assert code is None or outcome.code == code, outcome
    return outcome


@dataclass
class Site:
    url: str
    server: object = None

    @classmethod
    def on(cls, server):
        return cls(server.url, server)

    @classmethod
    def in_file(cls, path, base_dn=None):
        dcmconf.initialize(path, base_dn=base_dn)
        return cls(str(path))

    @property
    def kind(self):
        """As `dcmconf schema --for` calls it, if it is not one of dcmconf's own."""
        return getattr(self.server, "name", None)

    def through(self, proxy):
        return replace(self, url=proxy.url)

    @property
    def options(self):
        return (
            {"bind_dn": self.server.bind_dn, "password_file": str(self.server.password_file)}
            if self.server
            else {}
        )

    @property
    def env(self):
        return {
            "DCMCONF_URL": self.url,
            **{f"DCMCONF_{name.upper()}": value for name, value in self.options.items()},
        }

    def connect(self, **options):
        return dcmconf.connect(self.url, **{**self.options, **options})

    def cli(self, *arguments, **options):
        return cli(*arguments, env=self.env, **options)

    def initialize(self):
        """Unlike the command, this leaves no credentials in the settings."""
        dcmconf.initialize(self.url, **self.options)

    def export(self):
        with self.connect() as directory:
            return directory.export()

    def tool(self, name, *arguments, **options):
        """One of OpenLDAP's own clients, as the admin."""
        return ldap_tool(name, self.url, (self.server.bind_dn, self.server.password), *arguments, **options)

    def dump(self):
        """The DICOM tree as ldapsearch shows it."""
        return content(self.tool("ldapsearch", "-LLL", "-b", ROOT).stdout)

    def force(self, ldif):
        """Puts entries in as another tool might, past all of dcmconf's checks."""
        if self.server:
            self.tool("ldapadd", input=ldif)
        else:
            with open(self.url, "a", encoding="utf-8") as file:
                file.write(f"\n{ldif}\n")


def ldap_tool(name, url, login, *arguments, ca_cert=None, **options):
    secret = Path(f"password-{os.urandom(4).hex()}")
    with contextlib.ExitStack() as stack:
        if login:
            secret.touch(0o600)
            secret.write_text(login[1])
            stack.callback(secret.unlink)
        environment = {
            **os.environ,
            "LDAPSASL_NOCANON": "on",
            **({"LDAPTLS_CACERT": str(ca_cert)} if ca_cert else {}),
        }
        return programs.run(
            name,
            "-x",
            "-H",
            url,
            *(["-D", login[0], "-y", secret] if login else []),
            *arguments,
            env=environment,
            **options,
        )


def content(ldif):
    """Entries as plain data, in which the order of entries, attributes and values does not count."""
    records = ldif_reader.read(Source("ldif", ldif if isinstance(ldif, bytes) else ldif.encode()))
    return {
        str(each.entry.dn): {name: set(values) for name, values in each.entry.attributes.items()}
        for each in records
    }


def write(name, text):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Path(name)


def device_ldif(
    name,
    title,
    *,
    host="h.example",
    port="104",
    ae="",
    device="",
    connection="",
    register=True,
    reference=None,
):
    dn = f"dicomDeviceName={name},{DEVICES}"
    return (
        f"dn: dicomAETitle={title},{REGISTRY}\nobjectClass: dicomUniqueAETitle\n\n" * register
        + f"dn: {dn}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n{device}\n"
        + f"dn: cn=dicom,{dn}\nobjectClass: dicomNetworkConnection\ndicomHostname: {host}\n"
        + f"dicomPort: {port}\n" * bool(port)
        + f"{connection}\ndn: dicomAETitle={title},{dn}\nobjectClass: dicomNetworkAE\ndicomAETitle: {title}\n"
        + f"dicomNetworkConnectionReference: {reference or f'cn=dicom,{dn}'}\n"
        + f"dicomAssociationAcceptor: TRUE\ndicomAssociationInitiator: TRUE\n{ae}\n"
    )
