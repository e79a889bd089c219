"""Apache Directory Server. Debian's package starts only with more on its class path than it comes with."""

import base64
import contextlib
import re
from pathlib import Path

from tests.support import programs
from tests.support.foreign.base import Foreign, serving, workplace

BASE, PORT = "dc=dcmconf", 10389
_CONFIGURATION = Path("/etc/apacheds")
_JARS = """apacheds-service apacheds-interceptors-number caffeine bcpkix bcutil commons-collections4
commons-lang3 commons-pool2 commons-text commons-codec""".split()


@contextlib.contextmanager
def start():
    java = programs.need("java")
    if not _CONFIGURATION.is_dir():
        programs.missing("apacheds is not installed")
    with workplace() as (folder, namespace), contextlib.ExitStack() as stack:
        top = base64.b64encode(f"dn: {BASE}\ndc: dcmconf\nobjectclass: domain\n\n".encode()).decode()
        text = (
            (_CONFIGURATION / "config.ldif")
            .read_text()
            .replace("Suffix: dc=example,dc=com", f"Suffix: {BASE}")
        )
        (folder / "conf").mkdir()
        (folder / "conf/config.ldif").write_text(
            re.sub(r"(Suffix: dc=dcmconf\nads-contextentry:: ).*\n .*", rf"\g<1>{top}", text)
        )
        command = [
            java,
            "-XX:TieredStopAtLevel=1",
            "-XX:+UseSerialGC",
            *(f"--add-exports=java.base/sun.security.{name}=ALL-UNNAMED" for name in ("x509", "util")),
            f"-Dlog4j.configuration=file:{_CONFIGURATION}/log4j.properties",
            f"-Dapacheds.log.dir={folder}",
            "-cp",
            ":".join(["/usr/share/apacheds/lib/*", *(f"/usr/share/java/{name}.jar" for name in _JARS)]),
            "org.apache.directory.server.UberjarMain",
            folder,
        ]
        stack.enter_context(serving(namespace, command, PORT, folder / "log.txt"))
        port = stack.enter_context(namespace.forwarded(PORT))
        url = f"ldap://127.0.0.1:{port}"
        yield Foreign("apacheds", url, BASE, "uid=admin,ou=system", folder, namespace, "secret")
