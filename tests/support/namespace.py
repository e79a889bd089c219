"""A network of the test's own, with one host, so that nothing multicasts on the machine's."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

from tests.support import programs

ADDRESS = "192.0.2.1"
_SETUP = f"""set -e
ip link set lo up multicast on
ip link add lan type veth peer name far
ip address add {ADDRESS}/24 dev lan
ip link set lan up
ip link set far up
ip route add 224.0.0.0/4 dev lan
mount -t tmpfs none /run
echo ready
read -r _"""


class Namespace(contextlib.AbstractContextManager):
    """With `real_root`, its programs keep the machine's users, which some servers insist on."""

    def __init__(self, *, real_root=False):
        programs.need("ip")
        if real_root and os.geteuid():
            programs.missing("this server can be set up only by root")
        self._own_users = not real_root
        users = ["--map-root-user"] if self._own_users else []
        self._holder = subprocess.Popen(
            [programs.need("unshare"), *users, "--net", "--mount", "sh", "-c", _SETUP],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env={"PATH": "/usr/bin:/bin:/usr/sbin:/sbin"},
        )
        if (said := self._holder.stdout.readline()) != "ready\n":
            programs.missing(f"cannot make a network namespace: {said}")

    def _inside(self, command):
        return [
            programs.need("nsenter"),
            "-t",
            str(self._holder.pid),
            *(["-U"] if self._own_users else []),
            "-n",
            "-m",
            "--preserve-credentials",
            f"--wd={os.getcwd()}",
            *map(str, command),
        ]

    def run(self, *command, timeout=60, **options):
        return subprocess.run(
            self._inside(command), capture_output=True, text=True, timeout=timeout, **options
        )

    def running(self, *command, log=None, **options):
        return programs.running(self._inside(command), log=log or f"{Path(command[0]).name}.log", **options)

    def listens(self, port):
        return bool(self.run("ss", "--no-header", "--listening", "--tcp", f"sport = {port}").stdout)

    @contextlib.contextmanager
    def forwarded(self, port, ca=None):
        """A port on the machine's loopback that leads to `port` in here; with a `ca`, by way of TLS."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            relay = [sys.executable, Path(__file__).with_name("relay.py"), listener.fileno(), port]
            with self.running(*relay, *filter(None, [ca]), log=os.devnull, pass_fds=[listener.fileno()]):
                yield listener.getsockname()[1]

    def __exit__(self, *_):
        self._holder.communicate("\n")


class SmallDisk(contextlib.AbstractContextManager):
    """A file system that can be filled. Only programs that are `run` here see it."""

    def __init__(self, size):
        (path := Path("disk").resolve()).mkdir()
        self.path = path
        script = f'mount -t tmpfs -o size={size} none "$0" && echo ready && read -r _'
        self._holder = subprocess.Popen(
            [programs.need("unshare"), "--map-root-user", "--mount", "sh", "-c", script, path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        if (said := self._holder.stdout.readline()) != "ready\n":
            programs.missing(f"cannot make a mount namespace: {said}")

    def run(self, *command, env=None):
        enter = [programs.need("nsenter"), "-t", str(self._holder.pid), "-U", "-m", "--preserve-credentials"]
        return subprocess.run(
            [*enter, *map(str, command)],
            capture_output=True,
            text=True,
            timeout=120,
            env={**os.environ, **(env or {})},
        )

    def fill(self):
        assert "No space" in self.run("sh", "-c", 'LC_ALL=C cat /dev/zero >> "$0"/ballast', self.path).stderr

    def free(self):
        self.run("rm", self.path / "ballast")

    def __exit__(self, *_):
        self._holder.communicate("\n")
