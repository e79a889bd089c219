"""This checkout beside release 0.1, which is built from git's history. Both use the same server."""

import compileall
import contextlib
import functools
import re
import statistics
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

from bench import sites
from bench.harness import LARGE, SMALL, compare, in_memory, loaded, medians, row, site_file, span, work
from bench.sites import ADMIN, Server, timed
from dcmconf.directory.reads import relations
from dcmconf.model import uids
from dcmconf.monitor import status
from dcmconf.monitor.results import Result, Results, Round
from dcmconf.server.disposable import free_ports

COMMIT, CHECKOUT = "a1d7025", Path(__file__).resolve().parent.parent


@functools.cache
def versions():
    (root := work / "release").mkdir()
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", COMMIT], stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x", "-C", root], input=archive.stdout, check=True)
    for each in (CHECKOUT, root):
        compileall.compile_dir(each / "dcmconf", quiet=1)
    return CHECKOUT, root


def environment(server, root):
    return {**server.env, "PYTHONPATH": str(root), "PYTHONSAFEPATH": "1"}


@contextlib.contextmanager
def worker(server, root):
    arguments = [sys.executable, CHECKOUT / "bench/worker.py", "NEW" if root == CHECKOUT else "OLD"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, env=environment(server, root), **pipes) as process:

        def seconds(action):
            print(action, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def in_turns(runs, *measures):
    """Medians of what the measures return, after one warm-up."""
    rounds = [[measure() for measure in measures] for _ in range(runs + 1)]
    return [statistics.median(each) for each in zip(*rounds[1:], strict=True)]


def both(server, action, runs):
    with worker(server, versions()[0]) as ours, worker(server, versions()[1]) as theirs:
        return in_turns(runs, lambda: ours(action), lambda: theirs(action))


def reads():
    compare("The archive as a typed model", *both(loaded(LARGE), "archive", 41), "release 0.1", 0.7)
    for action, title in (("resolve", "the same title again"), ("another", "a new title each time")):
        times = both(loaded(LARGE), action, 501)
        compare(f"`resolve` on an open connection, {title}", *times, "release 0.1", 0.45)


def adding():
    compare("Add a device, database in memory", *both(in_memory("adding"), "add", 41), "release 0.1", 0.6)
    uses = [(uid, "SCU") for uid in uids.registered(uids.SOP_CLASS)[:10]]
    syntaxes, numbers = uids.registered(uids.TRANSFER_SYNTAX)[:3], iter(range(10**5, 10**6))
    with Server(work / "adding", site_file(SMALL)) as server, worker(server, CHECKOUT) as ours:
        (secret := work / "bare.password").write_text(server.password_file.read_text().strip())

        def ldapadd():
            """Ten at a time, so that its start and its bind count for little."""
            devices = [
                sites.device(f"L{n}", n, [f"L{n}"], uses, syntaxes, [])
                for _, n in zip(range(10), numbers, strict=False)
            ]
            (file := work / "ten.ldif").write_text("\n".join(entry for each in devices for entry in each))
            return timed("ldapadd", "-x", "-H", server.url, "-D", ADMIN, "-y", secret, "-f", file).seconds

        times = in_turns(7, lambda: sum(ours("add") for _ in range(10)), ldapadd)
    compare("Add a device, database on disk", *(each / 10 for each in times), "ldapadd", 1.4)


def command():
    def resolving(root):
        env = environment(loaded(LARGE), root)
        return lambda: timed(sys.executable, "-m", "dcmconf", "resolve", "CT_00500", env=env).seconds

    compare("`dcmconf resolve`, whole process", *in_turns(31, *map(resolving, versions())), "release 0.1", 1)


@contextlib.contextmanager
def signed_in(server, root):
    """Gives a function that fetches a page of the console."""
    url = f"http://127.0.0.1:{(port := free_ports(1)[0])}"
    browser = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    )
    arguments = [sys.executable, "-m", "dcmconf", "web", "--port", str(port)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

    def fetch(path, form=None):
        with browser.open(url + path, form and urllib.parse.urlencode(form).encode()) as answer:
            assert answer.url.endswith("/" if form else path), answer.url
            return answer.read().decode()

    with subprocess.Popen(arguments, env=environment(server, root), **quiet) as process:
        try:
            for _ in range(200):
                with contextlib.suppress(OSError):
                    page = fetch("/login")
                    break
                time.sleep(0.1)
            csrf = re.search('name="csrf" value="([^"]+)"', page)[1]
            fetch(
                "/login",
                {"name": "admin", "password": server.password_file.read_text().strip(), "csrf": csrf},
            )
            yield fetch
        finally:
            process.terminate()


def _make_up_results(directory):
    """The generated hosts do not exist, and the pages are to have a result for each AE to show."""
    targets, now = status.targets(relations.overview(directory._store)), time.time()
    results = [
        Result(each.title, each.address, bool(number % 10), None, "", now, None, now, now + 3600)
        for number, each in enumerate(targets)
    ]
    Results(directory._settings).record(directory.identity, targets, results, Round(now, 1), 3600)


def console():
    server = loaded(LARGE)
    _make_up_results(directory := server.connect())
    with signed_in(server, versions()[0]) as ours, signed_in(server, versions()[1]) as theirs:
        for name, path in (("devices", "/"), ("AEs", "/aes")):
            times = medians(3, functools.partial(ours, path), functools.partial(theirs, path))
            compare(f"Console at 10,000: list of {name}", *times, "release 0.1", 0.2)
        pages = {
            "list of devices": "/",
            "list of AEs": "/aes",
            "list of titles": "/titles",
            "checklist of worksheets": "/worksheets",
            "search": "/?q=host777",
            "device page": "/device?name=Scanner+777",
            "status": "/status",
        }

        def after_a_change(path):
            directory.set_device("Scanner 1", departments=[name := f"Changed{time.time_ns()}"])
            started = time.perf_counter()
            page = ours(path)
            assert name in page or path not in ("/", "/aes")
            return time.perf_counter() - started

        for name, path in pages.items():
            (changed,) = in_turns(11, functools.partial(after_a_change, path))
            (seconds,) = medians(11, functools.partial(ours, path))
            measured = f"{span(seconds)}; {span(changed)} right after a change"
            row(f"Console at 10,000: {name}", measured, "", "", "200 ms", max(seconds, changed) <= 0.2)
