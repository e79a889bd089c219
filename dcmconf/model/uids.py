"""Keywords and names of SOP classes and transfer syntaxes, from pydicom's registry."""

import re
from functools import cache

from dcmconf.errors import InvalidInputError
from dcmconf.model.values import parse_uid

VERIFICATION = "1.2.840.10008.1.1"
IMPLICIT_LITTLE = "1.2.840.10008.1.2"
EXPLICIT_LITTLE = "1.2.840.10008.1.2.1"
SOP_CLASS = "SOP Class"
TRANSFER_SYNTAX = "Transfer Syntax"


@cache
def _registry() -> dict[str, tuple[str, str, str, str, str]]:
    """UID to name, type, note, retired and keyword."""
    from pydicom._uid_dict import UID_dictionary

    return dict(UID_dictionary)


def _plain(word: str) -> str:
    return re.sub(r"[^a-z0-9]", "", word.lower())


@cache
def _by_word(kind: str) -> dict[str, str]:
    rows = [(uid, row) for uid, row in _registry().items() if row[1].endswith(kind)]
    rows.sort(key=lambda item: not item[1][3])  # A current UID wins over a retired one of the same name.
    return {_plain(word): uid for uid, row in rows for word in (row[0], row[4]) if word}


def _parse(text: str, kind: str) -> str:
    if re.fullmatch(r"[\d.\s]*", text):
        return parse_uid(text)
    words = _by_word(kind)
    if uid := words.get(_plain(text)):
        return uid
    import difflib

    near = difflib.get_close_matches(_plain(text[:100]), words, n=1)
    hint = f"Did you mean {keyword(words[near[0]])}?" if near else "Give its keyword or its UID."
    raise InvalidInputError(f"{text[:80]!r} is no known {kind}. {hint}")


def parse_sop_class(text: str) -> str:
    return _parse(text, SOP_CLASS)


def parse_transfer_syntax(text: str) -> str:
    return _parse(text, TRANSFER_SYNTAX)


def name(uid: str) -> str:
    return _registry().get(uid, (uid,))[0] or uid


def keyword(uid: str, kind: str = "") -> str:
    """The keyword, or the UID itself where no keyword would be read back as this `kind` of UID."""
    row = _registry().get(uid)
    return row[4] if row and row[4] and (not kind or _by_word(kind).get(_plain(row[4])) == uid) else uid


def registered(kind: str) -> list[str]:
    return [uid for uid, row in _registry().items() if row[1].endswith(kind)]


def is_retired(uid: str) -> bool:
    return uid in _registry() and bool(_registry()[uid][3])
