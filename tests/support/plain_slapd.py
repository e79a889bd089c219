"""OpenLDAP as a site might run it by itself: default limits, no overlays, any schema."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.support import programs
from tests.support.sites import Site

OUR_SCHEMA = programs.REPOSITORY / "schema/dicom.schema"


@dataclass
class Admin:
    bind_dn: str
    password: str
    password_file: Path


@contextlib.contextmanager
def plain_slapd(schemas=(OUR_SCHEMA,), suffixes=("dc=dcmconf",), extra=""):
    openldap = programs.need_slapd()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as temporary:
        folder, port = Path(temporary), programs.free_port()
        admin = Admin(f"cn=admin,{suffixes[0]}", "plain-secret", folder / "password")
        admin.password_file.write_text(admin.password)
        lines = [
            f"modulepath {openldap.modules}",
            "moduleload back_mdb",
            "sasl-host localhost",
            "allow update_anon",
        ]
        lines += [f"include {path}" for path in (openldap.schemas / "core.schema", *schemas)]
        for number, suffix in enumerate(suffixes):
            (folder / str(number)).mkdir()
            lines += [
                "database mdb",
                f'suffix "{suffix}"',
                f'rootdn "{admin.bind_dn}"',
                f"directory {folder}/{number}",
                "maxsize 1000000000",
            ]
            lines += [f"rootpw {admin.password}", extra] * (number == 0)
        (folder / "slapd.conf").write_text("\n".join([*lines, ""]))
        url = f"ldap://127.0.0.1:{port}"
        with programs.running(
            [openldap.slapd, "-f", folder / "slapd.conf", "-h", url, "-d", "none"],
            port,
            env=openldap.environment,
        ):
            yield Site(url, admin)
