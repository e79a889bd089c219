"""Real programs that the tests run."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import dcmconf
from dcmconf import settings
from dcmconf.server import binaries

REPOSITORY = Path(__file__).parents[2]
DCMCONF = [sys.executable, "-m", "dcmconf"]


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(name):
    """The system's program: pynetdicom installs scripts with the names of DCMTK's."""
    return shutil.which(name, path="/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin") or missing(
        f"{name} is not installed"
    )


def need_slapd():
    try:
        return binaries.find(settings.load())
    except dcmconf.DcmconfError as error:
        missing(str(error))


def run(name, *arguments, check=True, **options):
    done = subprocess.run(
        [need(name), *map(str, arguments)], capture_output=True, text=True, timeout=120, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


_handed_out = set()


def free_port():
    """Free for TCP and UDP, below the system's range, and apart from other workers' ports."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12
    for port in range(20000 + 1000 * worker, 21000 + 1000 * worker):
        if port not in _handed_out:
            _handed_out.add(port)
            with (
                contextlib.suppress(OSError),
                socket.socket() as tcp,
                socket.socket(type=socket.SOCK_DGRAM) as udp,
            ):
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
                return port
    _handed_out.clear()
    return free_port()


def wait_for(condition, what, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command, port=None, log=None, **options):
    with open(log or f"{Path(command[0]).name}-{port}.log", "wb") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
        )
        try:
            if port:
                wait_for(lambda: process.poll() is not None or listens(port), f"{command[0]} to listen")
                assert process.poll() is None, Path(output.name).read_text()
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


@contextlib.contextmanager
def silent_port():
    """Accepts connections and never answers."""
    with socket.create_server(("127.0.0.1", free_port())) as listener:
        yield listener.getsockname()[1]


@contextlib.contextmanager
def storescp(*options, folder="received"):
    Path(folder).mkdir(exist_ok=True)
    with running([need("storescp"), "-od", folder, *options, port := free_port()], port):
        yield port
