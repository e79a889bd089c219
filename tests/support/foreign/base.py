"""What the three have in common."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

import dcmconf
from tests.support import programs
from tests.support.namespace import Namespace
from tests.support.sites import HOSPITAL, ROOT, Site, cli, write

PASSWORD = "Test-secret-1"


@dataclass
class Foreign:
    """`name` is the one that `dcmconf schema --for` takes."""

    name: str
    url: str
    base: str
    bind_dn: str
    folder: Path
    namespace: Namespace
    password: str = PASSWORD
    hospital: bytes | None = None

    @property
    def password_file(self):
        path = self.folder / "password"
        if not path.exists():
            path.write_text(self.password)
        return path

    @property
    def site(self):
        return Site(self.url, self)

    def load_schema(self):
        options = {"ad": ["--base-dn", self.base]}.get(self.name, [])
        self.site.tool("ldapmodify", input=cli("schema", "--for", self.name, *options).out)

    def add_user(self, name):
        """An ordinary account that may write the DICOM tree. Returns what it signs in with."""
        dn = f"uid={name},{self.base}"
        entry = f"dn: {dn}\nobjectClass: account\nobjectClass: simpleSecurityObject\nuid: {name}\n"
        self.site.force(f"{entry}userPassword: {PASSWORD}\n")
        if self.name == "389":
            rule = f'(targetattr="*")(version 3.0; acl "{name}"; allow (all) userdn="ldap:///{dn}";)'
            self.site.tool("ldapmodify", input=f"dn: {ROOT}\nchangetype: modify\nadd: aci\naci: {rule}\n")
        return {"bind_dn": dn, "password": PASSWORD}

    def hospital_site(self):
        """Writes are slow here, so the last test's hospital is put back in order where there is one."""
        if self.hospital is None:
            with self.empty_site().connect(home="setup") as directory:
                directory.import_file(HOSPITAL)
                self.hospital = directory.export()
        with self.site.connect(home="setup") as directory, contextlib.suppress(dcmconf.DcmconfError):
            directory.import_file(write("setup.ldif", self.hospital), prune=True, force=True)
            if directory.export() == self.hospital:
                return self.site
        return self.empty_site()

    def empty_site(self):
        """With a new DICOM tree in place of the last test's."""
        self.hospital = None
        self.site.tool("ldapdelete", "-r", ROOT, check=False)
        assert self.site.tool("ldapsearch", "-b", ROOT, "-s", "base", check=False).returncode == 32
        self.site.initialize()
        return self.site


@contextlib.contextmanager
def workplace():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder, Namespace(real_root=True) as namespace:
        yield Path(folder), namespace


def succeed(namespace, *command, **options):
    done = namespace.run(*command, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def serving(namespace, command, port, log, **options):
    with namespace.running(*command, log=log, **options) as process:
        programs.wait_for(lambda: process.poll() is not None or namespace.listens(port), command[0], 240)
        assert process.poll() is None, log.read_text()
        yield
