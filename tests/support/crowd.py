"""What each of many processes does."""

import os
import pickle
import random
import time
from pathlib import Path

import dcmconf
from dcmconf.engine import lease
from tests.simulation import operations
from tests.simulation.reference import Attempt


def write_at_random(folder, url, options, seed, times):
    """Each attempt is on disk before it begins, as open, and again with its verdict."""
    os.chdir(folder)
    vars(lease).update(times)
    chance, directory = random.Random(seed), dcmconf.connect(url, **options)

    def save():
        (temporary := Path(f"{seed}.tmp")).write_bytes(pickle.dumps(attempt))
        temporary.replace(f"{seed}-{number}.attempt")

    def begin(*arguments, **fields):
        """Only an attempt that gets this far can take effect, and they get here in their order."""
        attempt.wrote_at = min(attempt.wrote_at, time.time())
        save()
        return store_intent(*arguments, **fields)

    store_intent, lease.Lease.begin = lease.Lease.begin, begin
    for number in range(4):
        attempt = Attempt(operations.admins_call(chance, f"p{seed}n{number}"), time.time())
        save()
        try:
            plan = attempt.operation.on(directory)
        except dcmconf.UnreachableError:
            continue
        except dcmconf.DcmconfError:
            attempt.verdict = "nothing changed"
        else:
            attempt.verdict, attempt.titles = "done" if len(plan) else "nothing changed", plan.titles
            attempt.ended = time.time()
        save()


def register(url, logins, home, barrier):
    """Each login adds its own device, in a thread of its own, and all begin together."""
    from concurrent.futures import ThreadPoolExecutor

    def add(name, options):
        with dcmconf.connect(url, timeout=60, home=f"{home}/{name}", **options) as directory:
            barrier.wait()
            directory.provision(name, host=name, port=104, template="CT_{n:03}", serial_number=name)

    with ThreadPoolExecutor(len(logins)) as pool:
        for each in [pool.submit(add, *login) for login in logins]:
            each.result()
