import copy

import pytest

from tests.release.comparing import breaks
from tests.support.release import CHECKOUT


@pytest.mark.parametrize("part", ["commands", "python", "errors", "rules", "settings", "routes"])
def test_the_checkout_offers_all_that_the_release_did(release, interface, part):
    assert breaks(interface(release)[part], interface(CHECKOUT)[part]) == []


@pytest.mark.parametrize(
    "path",
    [
        ("commands", "dcmconf server account add", "--role"),
        ("commands", "dcmconf device rename", "argument 2"),
        ("commands", "dcmconf device list", "--url"),
        ("python", "resolve"),
        ("python", "Directory", "members", "import_file", "prune"),
        ("python", "Directory", "members", "progress"),
        ("python", "Device", "members", "serial_number"),
        ("python", "Plan", "members", "destructive"),
        ("python", "HistoryEntry", "members", "undo_file"),
        ("errors", "StalePlanError", "bases", "ConflictError"),
        ("rules", "unused-reservation"),
        ("settings", "audit_url"),
        ("routes", "DELETE /api/v1/devices/{name}", "query keep_titles"),
        ("routes", "GET /map", "query cluster"),
    ],
    ids="/".join,
)
def test_a_name_that_is_removed_is_noticed(release, interface, path):
    reduced = holder = copy.deepcopy(interface(release))
    for key in path[:-1]:
        holder = holder[key]
    del holder[path[-1]]
    assert breaks(interface(release), reduced) == [f"/{'/'.join(path)} is gone"]
