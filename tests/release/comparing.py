"""What it means for a later version to keep what an earlier one had."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.release import CHECKOUT, build

_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def side_by_side(gather):
    """What `gather(version)` gives for the release and for the checkout."""
    with ThreadPoolExecutor() as pool:
        return list(pool.map(gather, [build(), CHECKOUT]))


def breaks(old, new, path=""):
    """One line for each thing that is gone or changed. Objects may gain keys, unless those are required."""
    if isinstance(old, dict) and isinstance(new, dict):
        return list(_in_object(old, new, path))
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [line for at, each in enumerate(old) for line in breaks(each, new[at], f"{path}[{at}]")]
    return [] if old == new else [f"{path} was {old!r}, and is {new!r}"]


def _in_object(old, new, path):
    for key, value in old.items():
        if key not in new:
            yield f"{path}/{key} is gone"
        elif not (key == "required" and value):  # What was required may become optional.
            yield from breaks(value, new[key], f"{path}/{key}")
    for key, value in new.items():
        if key not in old and isinstance(value, dict) and value.get("required"):
            yield f"{path}/{key} is new, and required"


def shape(value):
    """Each key path of some JSON, with the types found there. The items of an array share a path."""
    found = {}

    def visit(node, path):
        found.setdefault(path, set()).add("null" if node is None else _TYPES[type(node)])
        if isinstance(node, dict):
            for key, each in node.items():
                visit(each, f"{path}.{key}")
        elif isinstance(node, list):
            for each in node:
                visit(each, f"{path}[]")

    visit(value, "$")
    return found
