"""Finds slapd, or unpacks a private copy of it."""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from dcmconf import files
from dcmconf.errors import DcmconfError, InvalidInputError, UnreachableError
from dcmconf.settings import Settings

_MODULES = ("usr/lib/ldap", "usr/lib64/openldap", "usr/lib/openldap", "usr/libexec/openldap")
_SCHEMAS = ("etc/ldap/schema", "etc/openldap/schema")
_APPARMOR = Path("/etc/apparmor.d/usr.sbin.slapd")


@dataclass(frozen=True)
class OpenLdap:
    slapd: Path

    @property
    def prefix(self) -> Path:
        """What the package takes for the root of the file system."""
        return self.slapd.parents[min(2, len(self.slapd.parents) - 1)]

    def _folder(self, choices: tuple[str, ...], what: str) -> Path:
        for choice in choices:
            if (self.prefix / choice).is_dir():
                return self.prefix / choice
        raise InvalidInputError(
            f"Cannot find the {what} of {self.slapd}. Try 'dcmconf server install --private'."
        )

    @property
    def modules(self) -> Path:
        return self._folder(_MODULES, "modules")

    @property
    def schemas(self) -> Path:
        return self._folder(_SCHEMAS, "core schema")

    @property
    def environment(self) -> dict[str, str]:
        """Without dcmconf's variables, which may hold a password, and without any ldap.conf."""
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("DCMCONF_", "LDAP"))
        }
        if self.prefix != Path(self.prefix.anchor):
            libraries = [*self.prefix.glob("usr/lib/*-linux-*"), *self.prefix.glob("lib/*-linux-*")]
            environment["LD_LIBRARY_PATH"] = os.pathsep.join(map(str, libraries))
        return {**environment, "LDAPNOINIT": "1"}

    def version(self) -> str:
        output = _output(self, str(self.slapd), "-VV")
        if not (found := re.search(r"slapd (\d+\.\d+\.\d+)", output)):
            raise InvalidInputError(f"{self.slapd} does not run: {output.strip()[-300:]}")
        return found[1]

    def has_module(self, name: str) -> bool:
        return any(self.modules.glob(f"{name}.*"))

    def uses_gnutls(self) -> bool:
        return "libgnutls" in _output(self, "ldd", str(self.slapd))


@cache
def _output(openldap: OpenLdap, *command: str) -> str:
    try:
        done = subprocess.run(
            command, env=openldap.environment, capture_output=True, text=True, errors="replace", timeout=30
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    return done.stdout + done.stderr


def _private(settings: Settings) -> Path:
    return settings.folder("data") / "openldap"


def find(settings: Settings) -> OpenLdap:
    if named := os.environ.get("DCMCONF_SLAPD"):
        if not Path(named).is_file():
            raise InvalidInputError(f"DCMCONF_SLAPD names {named}, which does not exist.")
        return OpenLdap(Path(named).resolve())
    if (private := _private(settings) / "usr/sbin/slapd").exists():
        return OpenLdap(private.resolve())
    system = shutil.which(
        "slapd", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/libexec"])
    )
    # Ubuntu's AppArmor profile lets the system's slapd use the system's folders only.
    if system and not _APPARMOR.exists():
        return OpenLdap(Path(system).resolve())
    raise InvalidInputError(
        "There is no OpenLDAP (slapd) to run. Get a private copy with 'dcmconf server install'."
    )


def _run(*command: str, cwd: Path) -> str:
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise UnreachableError(f"Cannot fetch OpenLDAP: {error}") from None
    if done.returncode:
        raise UnreachableError(f"Cannot fetch OpenLDAP; {command[0]} said: {done.stderr.strip()[-300:]}")
    return done.stdout


def _download(work: Path, *options: str) -> None:
    """slapd, and those of its libraries that this machine lacks."""
    simulated = _run(
        "apt-get", *options, "--simulate", "--no-install-recommends", "install", "slapd", cwd=work
    )
    libraries = [
        name
        for name in re.findall(r"^Inst (lib\S+)", simulated, re.MULTILINE)
        if not re.search(r"perl|^libc(6|-)", name)
    ]
    _run("apt-get", *options, "download", "slapd", *libraries, cwd=work)


def install(settings: Settings, *, private: bool = False) -> OpenLdap:
    """Unpack the distribution's package into the data folder. Needs no root, and starts no service."""
    if not private:
        try:
            return find(settings)
        except DcmconfError:
            if os.environ.get("DCMCONF_SLAPD"):
                raise
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
        raise InvalidInputError(
            "A private OpenLDAP needs Debian or Ubuntu. "
            "Elsewhere, install the system's OpenLDAP server package."
        )
    target = _private(settings)
    with tempfile.TemporaryDirectory(dir=files.private_folder(target.parent)) as temporary:
        work = Path(temporary).resolve()
        try:
            _download(work)
        except UnreachableError:
            # The machine's package lists are missing or stale, and only root may update them.
            for folder in ("lists/partial", "cache/archives/partial"):
                (work / folder).mkdir(parents=True)
            options = (
                "-o",
                f"Dir::State::Lists={work}/lists",
                "-o",
                f"Dir::Cache={work}/cache",
                "-o",
                "Debug::NoLocking=1",
            )
            _run("apt-get", *options, "update", cwd=work)
            _download(work, *options)
        for package in work.glob("*.deb"):
            _run("dpkg-deb", "--extract", str(package), "root", cwd=work)
        OpenLdap(work / "root/usr/sbin/slapd").version()
        if target.exists():
            target.rename(work / "previous")
        (work / "root").rename(target)
    return OpenLdap(target.resolve() / "usr/sbin/slapd")
