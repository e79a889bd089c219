import contextlib
import functools
import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import dcmconf
from dcmconf.engine import lease
from tests.support import programs
from tests.support.foreign import apacheds, dirsrv, samba
from tests.support.sites import HOSPITAL, Site

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
FOREIGN = {"389": dirsrv, "apacheds": apacheds, "samba": samba}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="Also run the slow tests.")


def pytest_collection_modifyitems(config, items):
    """A slow test runs with --all, or when its file is named."""
    named = {Path(each.partition("::")[0]).resolve() for each in config.args}
    left = [
        item
        for item in items
        if (item.get_closest_marker("slow") or item.path.parent.name == "release")
        and not (config.getoption("--all") or {item.path, item.path.parent} & named)
    ]
    config.hook.pytest_deselected(items=left)
    items[:] = [item for item in items if item not in left]


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No test sees the user's settings, or asks the machine's resolver."""
    for name in [name for name in os.environ if name.startswith("DCMCONF_") and name != "DCMCONF_SLAPD"]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("DCMCONF_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("DCMCONF_NAMESERVER", f"127.0.0.1:{programs.free_port()}")
    monkeypatch.setenv("DCMCONF_LEASE_FILE", str(tmp_path / "dhclient.leases"))
    monkeypatch.setattr(logging.getLogger("dcmconf"), "handlers", [])
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stack():
    """Ends what a test has started, last first."""
    with contextlib.ExitStack() as started:
        yield started


@pytest.fixture
def start_server(stack):
    programs.need_slapd()
    return lambda **options: stack.enter_context(dcmconf.disposable_server(**options))


@pytest.fixture
def ldap_site(start_server):
    return Site.on(start_server())


@pytest.fixture
def file_site(tmp_path):
    return Site.in_file(tmp_path / "store.ldif")


@pytest.fixture(scope="session")
def foreign_servers():
    """Each is started when a test first needs it, and serves the rest."""
    with contextlib.ExitStack() as started:

        @functools.cache
        def server(name):
            running = started.enter_context(FOREIGN[name].start())
            running.load_schema()
            return running

        yield server


def _site(request):
    if request.param in FOREIGN:
        server = request.getfixturevalue("foreign_servers")(request.param)
        reusing = (
            "hospital" in request.fixturenames and "undo" not in request.path.name
        )  # Those count changes.
        return server.hospital_site() if reusing else server.empty_site()
    return request.getfixturevalue(f"{request.param}_site")


_SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in FOREIGN]
site = pytest.fixture(_site, name="site", params=["file", "ldap", *_SLOW])
"""An empty directory, once in each store."""
server_site = pytest.fixture(_site, name="server_site", params=["ldap", *_SLOW])
foreign_site = pytest.fixture(_site, name="foreign_site", params=_SLOW)


@pytest.fixture
def samba_server(foreign_servers):
    return foreign_servers("samba")


@pytest.fixture
def directory(site):
    with site.connect() as opened:
        yield opened


@pytest.fixture
def hospital(directory):
    directory.import_file(HOSPITAL)
    return directory


@pytest.fixture
def file_hospital(file_site):
    with file_site.connect() as opened:
        opened.import_file(HOSPITAL)
        yield opened


@pytest.fixture
def impatient(monkeypatch):
    """This process takes a silent lease over at once, which is right only if its holder is really gone."""
    monkeypatch.setattr(lease, "EXPIRY", 0.05)


@pytest.fixture
def brisk(monkeypatch):
    """The lease's times in this process, a quarter as long."""
    for name in ("RENEWAL", "TERM", "EXPIRY"):
        monkeypatch.setattr(lease, name, getattr(lease, name) / 4)
