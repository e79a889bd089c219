"""What an AE calls a peer for."""

import re
from functools import lru_cache

from dcmconf.errors import InvalidInputError
from dcmconf.model import uids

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


COMMITMENT = "1.2.840.10008.1.20.1"
# By the words in a SOP class's name; the first that fits counts.
_OF_CLASSES = (
    ("verification", "^Verification"),
    ("commitment", "Storage Commitment"),
    ("worklist", "Worklist Information Model"),
    ("mpps", "Modality Performed Procedure Step"),
    ("ups", "Unified Procedure Step"),
    ("notification", "Instance Availability"),
    ("query", "FIND$"),
    ("retrieve", "(MOVE|GET)$"),
    ("print", "Print|Film|Image Box|Annotation Box|Presentation LUT"),
    ("storage", r"Storage|^[\d.]+$"),  # Nearly all private classes are for storage.
)


@lru_cache(maxsize=1024)
def service_of(sop_class: str) -> str:
    name = uids.name(sop_class)
    return next((service for service, words in _OF_CLASSES if re.search(words, name)), "other")


def is_get(sop_class: str) -> bool:
    return uids.name(sop_class).endswith("GET")
