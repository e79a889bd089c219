"""Which values are secrets: vendors keep passwords and key store PINs in plain attributes."""

import re

from dcmconf.tree.entry import Entry, Values

_BY_NAME = re.compile(r"(pin|password|passwd|secret|credentials?|token)$", re.IGNORECASE)
_WITH_LOGIN = (
    "dcmhttpproxy",
    "dcmqstarverificationurl",
)  # dcm4che's addresses of the form user:password@host
PROPERTY = "dcmProperty"  # dcm4che's NAME=VALUE
IN_PROPERTY = "^[^=]*(password|secret|credential|token|basic-auth)[^=]*="  # for Python and for slapd


def is_secret(attribute: str) -> bool:
    return bool(_BY_NAME.search(attribute)) or attribute.lower() in _WITH_LOGIN


def is_secret_value(attribute: str, value: bytes) -> bool:
    if attribute.lower() == PROPERTY.lower():
        return bool(re.match(IN_PROPERTY, value.decode(errors="replace"), re.IGNORECASE))
    return is_secret(attribute)


def kept_from(current: Entry, wanted: Entry) -> dict[str, Values]:
    """The attributes of `wanted` with those secrets of `current` that it does not mention.

    Whoever exported it may not have been shown them.
    """
    kept = {}
    for name, values in current.attributes.items():
        given = wanted.get(name)
        if name.lower() == PROPERTY.lower():
            named = {value.partition(b"=")[0] for value in given}
            unseen = [
                each
                for each in values
                if is_secret_value(name, each) and each.partition(b"=")[0] not in named
            ]
            if unseen:
                kept[name] = (*given, *unseen)
        elif is_secret(name) and not given:
            kept[name] = values
    return kept
