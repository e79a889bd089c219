"""What people write in a spreadsheet's cells, and how an export keeps a value from being taken for that."""

import re
from collections.abc import Callable

from dcmconf.errors import InvalidInputError
from dcmconf.formats.listing import Address
from dcmconf.model import values

PADDING = " \t\n\xa0\u200b\ufeff"
SEPARATOR = "\\"  # DICOM's own for several values, and the one character that no title has.
NULL = "\\N"  # as databases export it
BLANK = re.compile(
    r"|-+|[\u2013\u2014]|n/?a|none|null|tb[adc]|unknown|dhcp|dynamic|pending|\?+", re.IGNORECASE
)
NO_TITLE = re.compile(r"tb[adc]|n/a|\?+", re.IGNORECASE)
DYNAMIC = re.compile(r"dhcp|dynamic( ip)?", re.IGNORECASE)
TLS_PORT = 2762  # IANA's dicom-tls
_YES = "yes y true t 1 1.0 x on ja oui wahr vrai".split()
_NO = "no n false f 0 0.0 off nein non falsch faux".split()
_IN_SERVICE = """active aktiv inuse inservice live production inproduction online installed enabled
    operational"""
_OUT_OF_SERVICE = """retired decommissioned decomissioned decom inactive inaktiv removed disposed scrapped
    sold notactive outofservice notinuse notinservice notinstalled unused disabled obsolete replaced
    planned ordered onorder"""
_WHAT_IS_LISTED = re.compile(
    r"(?i)(?<![a-z])(devices|routes|systems|equipment|scanners|modalities|nodes|aes|aets|ae titles|list)\b"
)
# What people call a kind of device, and its code in CID 30.
KINDS = {
    word: code
    for code, words in {
        "MR": "MRI MRT",
        "US": "ULTRASOUND ECHO SONO",
        "PT": "PET",
        "NM": "SPECT GAMMACAMERA NUCMED NUCLEARMEDICINE",
        "MG": "MAMMO MAMMOGRAPHY TOMOSYNTHESIS",
        "DX": "XRAY DR PORTABLEXRAY MOBILEXRAY RADIOGRAPHY",
        "XA": "ANGIO ANGIOGRAPHY CATHLAB CARM",
        "RF": "FLUORO FLUOROSCOPY",
        "BMD": "DEXA DXA BONEDENSITY BONEDENSITOMETRY",
        "ES": "ENDOSCOPY",
        "ECG": "EKG",
        "ARCHIVE": "PACS VNA",
        "WSD": "WORKSTATION VIEWER",
        "PRINT": "PRINTER",
        "DSS": "RIS",
    }.items()
    for word in words.split()
}


def switch(text: str) -> bool:
    if text.lower() not in (*_YES, *_NO):
        raise InvalidInputError(f"{text[:40]!r} is neither yes nor no.")
    return text.lower() in _YES


def status(text: str) -> bool:
    """A word may have a remark after it, as in 'Retired 2023'."""
    return switch(text) if (said := status_word(text)) is None else said


def status_word(text: str) -> bool | None:
    word = re.sub(r"[\W_]+", "", re.split(r"[(\d]", text.lower())[0])
    if word in (*_IN_SERVICE.split(), *_OUT_OF_SERVICE.split()):
        return word in _IN_SERVICE.split()
    return None


def sheet_status(name: str) -> tuple[bool | None, str]:
    """What a name such as 'Retired devices' or 'North (retired)' says, and the site that is left of it."""
    bare = _WHAT_IS_LISTED.sub(" ", name).strip(" -_")
    if bare.lower() in ("old", "former"):
        return False, ""
    if (said := status_word(bare)) is not None:
        return said, ""
    for pattern in (r"(?P<site>.+?)\s*\((?P<word>.+)\)", r"(?P<site>.+?)[ _-]+(?P<word>[a-z]+)"):
        if found := re.fullmatch(pattern, bare, re.IGNORECASE):
            said = False if found["word"].lower() == "old" and "(" in bare else status_word(found["word"])
            if said is not None:
                return said, found["site"]
    word, _, site = bare.partition(" ")
    return (False, site.strip(" -")) if word.lower() in ("retired", "decommissioned") else (None, name)


def ports(text: str) -> list[tuple[int, bool | None]]:
    """Each with whether it is said to take TLS."""
    # 11,112 can be nothing else.
    if grouped := re.fullmatch(r"([1-9]\d?)[,.' \xa0\u202f\u2019](\d{3})([.,]0{1,2})?", text):
        text = grouped[1] + grouped[2]
    found = []
    for part in re.split(r"[/,;&\\\n]|\b(?:and|or)\b", re.sub(r"[.,]0+$", "", text)):
        bare = re.sub(r"(?i)\(?\b(tls|ssl|secure)\b[:)]?", "", part)
        found.append((values.parse_port(bare), True if bare != part else None))
    return list(dict(found).items())


def unpadded(text: str) -> str:
    """Scanners show addresses as 192.000.002.010."""
    if not re.fullmatch(r"\d{1,3}(\.\d{1,3}){3}(:\d+)?", text):
        return text
    return re.sub(r"\b0+(?=\d)", "", text)


def several(parse: Callable[[str], str], also: str = "") -> Callable[[str], list[str]]:
    def split(text: str) -> list[str]:
        parts = text.split(SEPARATOR) if SEPARATOR in text or not also else re.split(f"[{also}]", text)
        return list(dict.fromkeys(parse(part.strip()) for part in parts if part.strip()))

    return split


def types(text: str) -> list[str]:
    """A cell with the separator in it is taken literally, which is how an export keeps other words."""
    if SEPARATOR in text:
        return several(values.parse_code)(text)
    words = several(values.parse_code, ",;/+")(re.sub(r"(?i)^(PET|SPECT)-(CT|MR)", r"\1/\2", text))
    return list(dict.fromkeys(KINDS.get(re.sub(r"[ -]", "", word.upper()), word.upper()) for word in words))


def marked(text: str, placeholder: re.Pattern[str] = BLANK) -> str:
    """A value ends in the separator if reading would otherwise take it for a blank."""
    bare = text.rstrip(SEPARATOR)
    return text + SEPARATOR if bare and placeholder.fullmatch(bare) else text


def _unmarked(text: str) -> str:
    return text[:-1] if marked(text[:-1]) == text else text


def plain_text(text: str) -> str:
    return values.parse_text(_unmarked(text))


def title(text: str) -> str | None:
    return None if NO_TITLE.fullmatch(text) else values.parse_title(_unmarked(text))


def addresses(text: str) -> list[Address]:
    parts = [(part, part.removesuffix(" TLS")) for part in several(str, ",;")(text)]
    return [Address(*values.split_address(bare), tls=bare != part) for part, bare in parts]
