"""python -m tests.simulation SEED replays one day; FIRST LAST runs all from one to the other."""

import multiprocessing
import sys
from collections import Counter

from tests.simulation.run import simulate


def _outcome(seed):
    try:
        return simulate(seed)
    except Exception as error:
        print(f"Seed {seed}: {error!r}"[:300], flush=True)
        return Counter(failures=1)


if __name__ == "__main__":
    first, *last = map(int, sys.argv[1:])
    if last:
        with multiprocessing.Pool() as pool:
            counts = sum(pool.imap_unordered(_outcome, range(first, last[0] + 1), 10), Counter())
    else:
        try:
            counts = simulate(first)
        except Exception as error:
            print(getattr(error, "story", ""))
            raise
    print(*(f"{number:9,} {what}" for what, number in sorted(counts.items())), sep="\n")
    sys.exit(bool(counts["failures"]))
