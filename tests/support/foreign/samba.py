"""Samba as an Active Directory domain controller."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

from tests.support import programs
from tests.support.foreign.base import PASSWORD, Foreign, serving, succeed, workplace
from tests.support.servers import Authority

DOMAIN, BASE = "dcmconf", "DC=dcmconf"
_PYTHON = {"PATH": "/usr/bin:/usr/sbin"}  # Debian's own, which has Samba's modules.


@dataclass
class Domain(Foreign):
    """`url` is plain as far as the namespace and TLS from there on, so that a proxy can read along."""

    plain_url: str = ""
    ldaps_url: str = ""
    ca: Path | None = None

    def add_user(self, name):
        """One that may only read."""
        self.samba_tool("user", "create", name, PASSWORD)
        return {"bind_dn": f"{name}@{DOMAIN}", "password": PASSWORD}

    def samba_tool(self, *arguments):
        configuration = f"--configfile={self.folder}/etc/smb.conf"
        return succeed(self.namespace, programs.need("samba-tool"), *arguments, configuration, env=_PYTHON)


@contextlib.contextmanager
def start():
    tool, samba = programs.need("samba-tool"), programs.need("samba")
    with workplace() as (folder, namespace), contextlib.ExitStack() as stack:
        with contextlib.chdir(folder):
            authority = Authority()
            ca, (certificate, key) = authority.certificate.resolve(), authority.issue("dc")
        key.chmod(0o600)
        options = {
            "server services": "ldap",
            "dns forwarder": "",
            "disable netbios": "yes",
            "dsdb:schema update allowed": "true",
            "tls cafile": ca,
            "tls certfile": certificate,
            "tls keyfile": key,
            "pid directory": folder,
            "ncalrpc dir": folder / "rpc",
            "log file": folder / "log",
        }
        (folder / "etc").mkdir()
        (folder / "etc/smb.conf").touch()
        provision = [tool, "domain", "provision", f"--targetdir={folder}", f"--realm={DOMAIN}"]
        provision += ["--domain=HOSPITAL", "--host-name=dc", "--dns-backend=NONE", f"--adminpass={PASSWORD}"]
        provision += [f"--configfile={folder}/etc/smb.conf"]
        provision += [f"--option={name}={value}" for name, value in options.items()]
        succeed(namespace, *provision, env=_PYTHON)
        command = [samba, "-s", folder / "etc/smb.conf", "-F", "--no-process-group", "-M", "single"]
        stack.enter_context(serving(namespace, command, 636, folder / "out", env=_PYTHON))
        wrapped, plain, secure = (
            stack.enter_context(namespace.forwarded(*each)) for each in ((636, ca), (389,), (636,))
        )
        yield Domain(
            "ad",
            f"ldap://127.0.0.1:{wrapped}",
            BASE,
            f"Administrator@{DOMAIN}",
            folder,
            namespace,
            plain_url=f"ldap://127.0.0.1:{plain}",
            ldaps_url=f"ldaps://127.0.0.1:{secure}",
            ca=ca,
        )
