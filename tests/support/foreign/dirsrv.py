"""389 Directory Server."""

import contextlib
import os
import shutil

from tests.support import programs
from tests.support.foreign.base import PASSWORD, Foreign, serving, succeed, workplace

BASE, PORT = "dc=dcmconf", 3389
_SETUP = f"""[general]
start = False
[slapd]
instance_name = test
port = {PORT}
root_password = {PASSWORD}
self_sign_cert = False
db_home_dir = {{folder}}/cache
[backend-userroot]
suffix = {BASE}
create_suffix_entry = True
"""


@contextlib.contextmanager
def start():
    dscreate, slapd = programs.need("dscreate"), programs.need("ns-slapd")
    with workplace() as (folder, namespace), contextlib.ExitStack() as stack:
        shutil.chown(folder, "dirsrv", "dirsrv")
        root, tools = folder / "root", folder / "bin"
        (folder / "setup.inf").write_text(_SETUP.format(folder=folder))
        user = ["setpriv", "--reuid=dirsrv", "--regid=dirsrv", "--clear-groups", "env", "-C", folder]
        environment = {**os.environ, "HOME": str(folder), "PATH": f"{tools}:/usr/bin:/usr/sbin"}
        environment.pop("PYTHONPATH", None)
        succeed(namespace, *user, dscreate, "ds-root", root, tools, env=environment)
        succeed(namespace, *user, tools / "dscreate", "from-file", "setup.inf", env=environment)
        command = [*user, slapd, "-D", root / "etc/dirsrv/slapd-test", "-d", "0"]
        stack.enter_context(serving(namespace, command, PORT, folder / "log", env=environment))
        port = stack.enter_context(namespace.forwarded(PORT))
        yield Foreign("389", f"ldap://127.0.0.1:{port}", BASE, "cn=Directory Manager", folder, namespace)
