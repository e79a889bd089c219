import os
import subprocess
import sys
from collections import Counter

import pytest

from dcmconf.directory.reads import snapshot
from dcmconf.engine import header, lease, run, turn
from tests.simulation import client
from tests.simulation.client import WRITE_FAULTS
from tests.simulation.run import Violation, simulate
from tests.support import programs


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in (100, 200, 300))]
)
def test_every_day_ends_in_a_serial_order_and_no_reader_sees_a_torn_answer(first):
    counts = sum(map(simulate, range(first, first + 100)), Counter())
    assert all(counts[each] for each in (*WRITE_FAULTS, "done", "open", "nothing changed", "readings"))
    assert counts["days with a plan given up"] <= 1


def no_lease(patch):
    patch.setattr(turn.Turn, "_take", lambda self: None)
    patch.setattr(snapshot, "PATIENCE", 0)


def no_fence(patch):
    patch.setattr(client, "WRITE_FAULTS", ("late", "kill in flight"))
    patch.setattr(run, "unchanged", lambda entry: None)
    patch.setattr(lease.Lease, "fence", property(lambda self: None, lambda self, value: None), raising=False)


@pytest.mark.parametrize(
    ("maim", "violation"),
    [
        (no_lease, "no serial order"),
        (no_fence, "no serial order|changed after recovery"),
        (
            lambda patch: patch.setattr(snapshot, "patiently", lambda store, ask: ask(store)),
            "needlessly unavailable",
        ),
        (lambda patch: patch.setattr(header, "may_be_torn", lambda lease, keys: False), "torn answer"),
    ],
    ids=["lease", "fence", "retry", "notice"],
)
def test_it_fails_without_each_safeguard(monkeypatch, maim, violation):
    maim(monkeypatch)
    for seed in range(600):
        try:
            simulate(seed)
        except Violation as found:
            if found.kind in violation.split("|"):
                return
        except snapshot._Marked:
            continue
    pytest.fail("The simulation did not notice.")


def test_a_seed_replays_alike_in_another_process():
    script = """
import pathlib, tempfile
from tests.simulation.run import Day
for seed in range(8):
    with tempfile.TemporaryDirectory() as homes:
        (day := Day(seed, pathlib.Path(homes))).live()
        print([time for time, _ in day.world.trace])
"""
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            cwd=programs.REPOSITORY,
            env={**os.environ, "PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        ).stdout
        for seed in "12"
    )
    assert first == second and len(first) > 1000


@pytest.mark.parametrize("seed", [2987, 9429, 10181, 13875, 14970, 15761, 17614, 19763])
def test_a_deletion_meets_late_requests_and_entries_that_are_made_anew(seed):
    assert simulate(seed)


def test_what_a_device_wrote_while_an_admin_waited_for_it_is_not_taken_for_later_work():
    assert simulate(874)
