"""A small site, writes of each kind to it, and ways to cut them off."""

import contextlib
import multiprocessing
import os
import signal

import pytest

import dcmconf
from tests.support.proxy import Proxy
from tests.support.sites import write

START = """devices:
- {name: Archive, host: archive, port: 104, aet: PACS, description: old}
- {name: CT, host: ct, port: 104, aet: CT, peers: [PACS]}
"""
MORE = """devices:
- {name: Archive, description: new, host: moved, port: 104, aet: PACS}
- {name: CT, host: ct, port: 104, aet: CT, peers: [PACS, MR]}
- name: MR
  connections: [{name: c, host: mr, port: 1, installed: true}]
  aes: [{title: MR, installed: true}]
"""
SUCCESSOR = """devices:
- {name: Vault, host: vault, port: 104, aet: PACS}
- {name: CT, host: ct, port: 104, aet: CT, peers: [PACS]}
"""
WRITES = {
    "add": lambda directory: directory.provision("New", host="new", port=1, template="NEW{n}"),
    "rename": lambda directory: directory.rename_device("Archive", "Vault"),
    "rename-ae": lambda directory: directory.rename_ae("PACS", "VAULT"),
    "remove": lambda directory: directory.remove_device("Archive", force=True),
    "import": lambda directory: directory.import_file(write("more.yaml", MORE)),
    "prune": lambda directory: directory.import_file(write("successor.yaml", SUCCESSOR), prune=True),
}

# Starts a process in milliseconds, and without this one's threads.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(
    ["dcmconf.directory.api", "dcmconf.store.ldap", "dcmconf.model.uids", __name__]
)


def filled(site):
    with site.connect(home="setup") as directory:
        directory.import_file(write("start.yaml", START))
    return site


def _write_in_child(folder, url, options, name):
    os.chdir(folder)
    WRITES[name](dcmconf.connect(url, **options))


def kill(site, name, number, *, delivered, home="first"):
    """Runs one of WRITES in a process that gets SIGKILL at that write."""
    with Proxy(site.url) as proxy:
        child = processes.Process(
            target=_write_in_child, args=(os.getcwd(), proxy.url, {**site.options, "home": home}, name)
        )
        proxy.cut(number, delivered=delivered, then=lambda: os.kill(child.pid, signal.SIGKILL))
        child.start()
        child.join(60)
    assert child.exitcode == -signal.SIGKILL


def cut(site, action, step, *, delivered=True, **options):
    """Loses the server for good at that step of the plan."""
    with Proxy(site.url) as proxy, site.through(proxy).connect(**{"home": "first", **options}) as directory:
        proxy.cut(step, delivered=delivered, step=True)
        with pytest.raises(dcmconf.UnreachableError, match="The outcome is open") as caught:
            action(directory)
    assert "Nothing was changed" not in str(caught.value)


def answers(directory):
    """What a reader is told. A question to which the directory is unavailable is left out."""
    questions = {
        **{title: lambda title=title: directory.resolve(title) for title in ("PACS", "VAULT", "MR", "NEW1")},
        **{name: lambda name=name: directory.startup(name) for name in ("Archive", "Vault", "CT", "New")},
        "list": directory.devices,
        "export": lambda: directory.export("yaml"),
    }
    found = {}
    for key, ask in questions.items():
        with contextlib.suppress(dcmconf.UnreachableError):
            try:
                found[key] = ask()
            except dcmconf.NotFoundError:
                found[key] = None
    return found
