import pytest

from tests.release.comparing import breaks, shape

OPTIONAL, REQUIRED = {"required": False}, {"required": True}


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ({"a": REQUIRED}, {"a": OPTIONAL, "b": OPTIONAL}, []),
        ({}, {"function": {"a": REQUIRED}}, []),
        ({}, {"a": REQUIRED}, ["/a is new, and required"]),
        ({"a": OPTIONAL}, {"a": REQUIRED}, ["/a/required was False, and is True"]),
        ({"a": {"position": 0}}, {"a": {"position": 1}}, ["/a/position was 0, and is 1"]),
        ([{"a": 1}], [{"b": 1}], ["[0]/a is gone"]),
        ([1, 2], [1], [" was [1, 2], and is [1]"]),
    ],
)
def test_only_what_breaks_a_caller_counts(old, new, found):
    assert breaks(old, new) == found


def test_json_may_gain_keys_but_not_lose_them_or_change_their_types():
    old = shape([{"at": {"port": 104}}])
    assert breaks(old, shape([{"at": {"port": 1, "host": "h"}}] * 2)) == []
    assert breaks(old, shape([{"at": {}}])) == ["/$[].at.port is gone"]
    assert breaks(old, shape([{"at": {"port": "104"}}])) == ["/$[].at.port was {'number'}, and is {'string'}"]
