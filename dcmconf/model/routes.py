"""What an AE calls a peer for."""

import re

from dcmconf.errors import InvalidInputError

# Each with what else people call it, without case or punctuation.
SERVICES = {
    "storage": "store cstore send images imagestorage archive",
    "commitment": "storagecommitment storagecommit stgcmt commit",
    "worklist": "mwl dmwl modalityworklist",
    "mpps": "modalityperformedprocedurestep performedprocedurestep pps",
    "query": "find cfind",
    "retrieve": "move cmove get cget",
    "print": "printing film",
    "verification": "echo cecho",
    "ups": "unifiedprocedurestep",
    "notification": "ian instanceavailability",
}
_BY_WORD = {word: name for name, words in SERVICES.items() for word in (name, *words.split())}


def parse_services(text: str) -> list[str]:
    """One or several, as in 'Storage, Q/R'."""
    found = []
    for part in re.split(r"[,;/+&\n]|\band\b", re.sub(r"(?i)\bq/?r\b", "query,retrieve", text)):
        if word := re.sub(r"[\W_]+", "", part.lower()):
            if word not in _BY_WORD:
                raise InvalidInputError(
                    f"There is no service {part.strip()[:40]!r}. Choose from: {', '.join(SERVICES)}."
                )
            found.append(_BY_WORD[word])
    return list(dict.fromkeys(found))
