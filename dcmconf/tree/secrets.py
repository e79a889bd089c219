"""Which values are secrets: vendors keep passwords and key store PINs in plain attributes."""

import re

from dcmconf.tree.entry import Entry, Values

_BY_NAME = re.compile(r"(pin|password|passwd|secret|credentials?|token)$", re.IGNORECASE)
_WITH_LOGIN = (
    "dcmhttpproxy",
    "dcmqstarverificationurl",
)  # dcm4che's addresses of the form user:password@host
# These patterns are for Python and for slapd.
_IN_PROPERTY = "^[^=]*(password|secret|credential|token|basic-auth)[^=]*="  # dcm4che's NAME=VALUE
_IN_URL = "://[^/@:]*:[^/@]*@"


def secret_values(attribute: str) -> str | None:
    """For one of dcm4che's attributes that holds secrets among other values, the pattern of those."""
    name = attribute.lower()
    if name.startswith("dcm") and name.endswith("property") and not name.endswith("pinproperty"):
        return f"{_IN_PROPERTY}|{_IN_URL}"
    return _IN_URL if name == "dcmuri" else None


def is_secret(attribute: str) -> bool:
    return bool(_BY_NAME.search(attribute)) or attribute.lower() in _WITH_LOGIN


def is_secret_value(attribute: str, value: bytes) -> bool:
    if pattern := secret_values(attribute):
        return bool(re.search(pattern, value.decode(errors="replace"), re.IGNORECASE))
    return is_secret(attribute)


def kept_from(current: Entry, wanted: Entry) -> dict[str, Values]:
    """The attributes of `wanted` with those secrets of `current` that it does not mention.

    Whoever exported it may not have been shown them.
    """
    kept = {}
    for name, values in current.attributes.items():
        given = wanted.get(name)
        if secret_values(name) and name.lower().endswith("property"):
            named = {value.partition(b"=")[0] for value in given}
            unseen = [
                each
                for each in values
                if is_secret_value(name, each) and each.partition(b"=")[0] not in named
            ]
            if unseen:
                kept[name] = (*given, *unseen)
        elif not given and any(is_secret_value(name, each) for each in values):
            kept[name] = values
    return kept
