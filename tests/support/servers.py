"""Server folders made through the command line, as an operator makes them."""

import os
import signal
import tempfile
from dataclasses import dataclass
from pathlib import Path

from dcmconf.server import pki
from dcmconf.server.folder import Folder
from dcmconf.server.process import Slapd
from tests.support import programs
from tests.support.sites import cli, write


@dataclass
class Server:
    folder: Path
    port: int
    ldaps_port: int

    @classmethod
    def make(cls, stack, *options, start=True):
        programs.need_slapd()
        server = cls(
            Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))) / "ldap",
            programs.free_port(),
            programs.free_port(),
        )
        cli(
            "server",
            "init",
            server.folder,
            "--port",
            server.port,
            "--ldaps-port",
            server.ldaps_port,
            *options,
        )
        stack.callback(server.do, "stop", code=None)
        if start:
            server.do("start")
        return server

    def do(self, verb, *arguments, **options):
        return cli("server", *verb.split(), self.folder, *arguments, **options)

    @property
    def url(self):
        return f"ldap://127.0.0.1:{self.port}"

    @property
    def ldaps_url(self):
        return f"ldaps://127.0.0.1:{self.ldaps_port}"

    @property
    def ca(self):
        return self.folder / "tls/ca.pem"

    @property
    def admin(self):
        return {
            "bind_dn": "cn=admin,ou=Accounts,dc=dcmconf",
            "password_file": self.folder / "admin.password",
            "ca_cert": self.ca,
        }

    def start_at(self, offset):
        """With its clock so far from the machine's."""
        library = programs.run("faketime", "now", "printenv", "LD_PRELOAD").stdout.strip()
        self.do("start", env={"LD_PRELOAD": library, "FAKETIME": offset})

    def tamper(self, dn, change):
        """Changes a stopped server's database, and leaves its versions as they are."""
        file = write("tamper.ldif", f"{dn}\nchangetype: modify\n{change}\n").resolve()
        Slapd(Folder(self.folder), programs.need_slapd()).tool("modify", "-n", "1", "-l", file)

    def kill(self):
        os.kill(self.do("status", "--json", code=None).json["pid"], signal.SIGKILL)
        programs.wait_for(lambda: not programs.listens(self.port), "slapd to die")


def add_account(folder, name, role, *more):
    """Returns its DN and password."""
    cli("server", "account", "add", folder, name, "--role", role, *more)
    return f"cn={name},ou=Accounts,dc=dcmconf", (folder / f"{name}.password").read_text().strip()


class Authority:
    """A CA for certificates that no directory server is behind."""

    def __init__(self, name="ca"):
        pki.create_authority(folder := Folder(name))
        self._folder, self.certificate = folder, folder.ca_certificate

    def issue(self, name, hosts=("127.0.0.1",), days=100):
        certificate, key = pki.issue(self._folder, name, hosts, days)
        return write(f"{name}.pem", certificate).resolve(), write(f"{name}.key", key).resolve()
