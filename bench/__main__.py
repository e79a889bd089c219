"""Each case beside its baseline, in one run. Prints a Markdown table."""

import contextlib
import functools
import multiprocessing
import os
import platform
import socket
import statistics
import subprocess
import sys
import time
import warnings

import dcmconf
from bench import growth, release, sites
from bench.harness import LARGE, SMALL, compare, count, loaded, medians, row, site_file, span, stack, work
from bench.sites import ADMIN, DEVICES, Server, timed
from dcmconf.directory.reads.queries import OUTLINE
from dcmconf.server.disposable import free_ports
from dcmconf.store.session import Session
from dcmconf.tree.layout import LEASE_NAME

with warnings.catch_warnings(action="ignore"):
    import ldap3

CROWD = 200


def plain(server):
    return ldap3.Connection(
        ldap3.Server(server.url, get_info=ldap3.NONE),
        ADMIN,
        server.password_file.read_text().strip(),
        auto_bind=True,
    )


def requests_sent(action):
    """Those after the bind."""
    sent, send = [], Session.send
    Session.send = lambda session, request: (sent.append(request), send(session, request))[1]
    try:
        action()
    finally:
        Session.send = send
    return sent


def requests(action):
    return len(requests_sent(action))


def archive():
    directory, reference = loaded(LARGE).connect(), plain(loaded(LARGE))
    times = medians(
        21,
        lambda: directory.device("Archive"),
        lambda: reference.search(f"dicomDeviceName=Archive,{DEVICES}", "(objectClass=*)", attributes="*"),
    )
    compare(f"Load the archive ({len(reference.response):,} entries)", *times, "ldap3", 0.25)


def resolve():
    small, large = (loaded(size).connect() for size in (SMALL, LARGE))
    count("`resolve`", requests(lambda: large.resolve("CT_00500")), 2)
    compare(
        "`resolve` at 10,000",
        *medians(501, lambda: large.resolve("CT_00500"), lambda: small.resolve("CT_00500")),
        "at 1,000",
        1.5,
    )


def startup():
    server = loaded(LARGE)
    (seconds,) = medians(21, lambda: server.connect().startup(serial="SN-1"))
    count(
        f"`startup` with {sites.PEERS} peers",
        requests(lambda: server.connect().startup(serial="SN-1")),
        6,
        f"; {span(seconds)} with the bind",
    )


def listing():
    directory, reference = loaded(LARGE).connect(), plain(loaded(LARGE))
    count("List all AEs", requests(directory.aes), 1)
    compare(
        "List all AEs, 10,000 devices",
        *medians(3, directory.aes, lambda: reference.search(DEVICES, str(OUTLINE), attributes="*")),
        "ldap3",
        0.5,
    )


def titles():
    directory = loaded(LARGE).connect()
    (seconds,) = medians(5, lambda: directory.reserve_title(template="CT_{n:05}"))
    sent = requests_sent(lambda: directory.reserve_title(template="CT_{n:05}"))
    own = [each for each in sent if LEASE_NAME.encode() not in each.data]
    extra = f", and {len(sent) - len(own)} for the lease; {span(seconds)}"
    count("Next free title, 10,000 taken", len(own), 2, extra)


@functools.cache
def ldapadd_and_import():
    rounds = []
    for number in range(int(os.environ.get("BENCH_IMPORT_RUNS", 3))):
        with Server(work / f"theirs-{number}") as theirs, Server(work / f"ours-{number}") as ours:
            (secret := theirs.folder / "bare.password").write_text(theirs.password_file.read_text().strip())
            stock = timed(
                "ldapadd", "-x", "-H", theirs.url, "-D", ADMIN, "-y", secret, "-f", site_file(SMALL)
            )
            rounds.append([stock, ours.run("import", site_file(SMALL)), ours.run("import", site_file(SMALL))])
    return [
        sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2] for costs in zip(*rounds, strict=True)
    ]


def importing():
    stock, first, again = ldapadd_and_import()
    compare(
        "Import 1,000 devices", first.seconds, stock.seconds, "ldapadd", 1.2, f", {first.megabytes:.0f} MB"
    )
    compare(
        "The same file again", again.seconds, stock.seconds, "ldapadd", 0.2, f", {again.megabytes:.0f} MB"
    )


def load():
    cost = loaded(LARGE).creation
    compare(
        "`server init --load`, 10,000 devices",
        cost.seconds,
        10 * ldapadd_and_import()[0].seconds,
        "10 times ldapadd of 1,000",
        0.1,
        f", {cost.megabytes:.0f} MB",
    )


def scaling():
    for command in ("export", "check"):
        small, large = (
            sorted((loaded(size).run(command) for _ in range(3)), key=lambda cost: cost.seconds)[1]
            for size in (SMALL, LARGE)
        )
        compare(f"`{command}`, 10,000 devices", large.seconds, small.seconds, "at 1,000", 12)
        row(
            f"`{command}`, peak memory",
            f"{large.megabytes:.0f} MB",
            f"at 1,000: {small.megabytes:.0f} MB",
            "",
            "500 MB",
            large.megabytes < 500,
        )


def process():
    imports = "import ldap3, typer; from pydantic import BaseModel"
    pairs = [
        (loaded(LARGE).run("resolve", "CT_00500"), timed(sys.executable, "-c", imports)) for _ in range(31)
    ]
    times = [statistics.median(cost.seconds for cost in costs) for costs in zip(*pairs, strict=True)]
    compare("`dcmconf resolve`, whole process", *times, "imports alone", 1.3)


def _start(number, server, barrier, results):
    barrier.wait()
    started = time.perf_counter()
    try:
        options = {
            "url": server.url,
            "bind_dn": ADMIN,
            "password_file": server.password_file,
            "home": server.home / f"modality-{number}",
        }
        good = dcmconf.startup(serial=f"SN-{number}", max_age=0, **options).peers[0].endpoints
    except dcmconf.DcmconfError:
        good = False
    results.put(time.perf_counter() - started if good else None)


def crowd():
    context, server = multiprocessing.get_context("fork"), loaded(LARGE)
    dcmconf.startup(serial="SN-1", home=server.home)  # The processes inherit what this has imported.
    barrier, results = context.Barrier(CROWD), context.Queue()
    started = [
        context.Process(target=_start, args=(number, server, barrier, results))
        for number in range(1, CROWD + 1)
    ]
    for each in started:
        each.start()
    times = sorted(filter(None, (results.get(timeout=120) for _ in started)))
    for each in started:
        each.join()
    measured = f"{CROWD - len(times)} failed" + (
        f"; median {span(statistics.median(times))}, 99th percentile "
        f"{span(times[len(times) * 99 // 100 - 1])}"
        if times
        else ""
    )
    row(f"{CROWD} modalities at once", measured, "", "", "no failure", len(times) == CROWD)


def monitor():
    """Each acceptor has a loopback address of its own. One storescp answers for nine in ten."""
    hosts = [f"127.1.{number // 200}.{number % 200 + 1}" for number in range(SMALL)]
    answering, silent = free_ports(2)
    rows = [f"AE{n},{host},{silent if n % 10 == 0 else answering}\n" for n, host in enumerate(hosts)]
    (table := work / "acceptors.csv").write_text("".join(["AET,Host,Port\n", *rows]))
    with contextlib.ExitStack() as started:
        server = started.enter_context(Server(work / "monitor"))
        server.run("import", table)
        for host in hosts[::10]:
            started.enter_context(socket.create_server((host, silent)))
        scp = started.enter_context(subprocess.Popen(["/usr/bin/storescp", "-q", "--fork", str(answering)]))
        started.callback(scp.terminate)
        seconds = server.run("monitor", "--once").seconds
        up = len(dcmconf.ae_status(server.connect(), status="up"))
    case = "Monitor 1,000 acceptors, a tenth silent"
    row(case, f"{span(seconds)}; {up} up", "", "", "120 s", seconds < 120 and up == 900)


CASES = {
    case.__name__: case
    for case in (
        archive,
        resolve,
        startup,
        listing,
        titles,
        importing,
        load,
        scaling,
        process,
        crowd,
        monitor,
        release.reads,
        release.adding,
        release.command,
        release.console,
        growth.bulk,
        growth.workbook,
    )
}

with stack:
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"No case {sorted(unknown)[0]}. Choose from: {' '.join(CASES)}")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, data in "
        f"{work.parent}\n"
    )
    print("| Case | Measured | Baseline | Ratio | At most | Target |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or CASES:
        CASES[name]()
