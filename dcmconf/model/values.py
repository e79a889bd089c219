"""Values with rules. Each parser returns the value as it is stored, or states the rule that it breaks."""

import ipaddress
import re
import string
import unicodedata
from collections.abc import Iterable, Iterator

from dcmconf.errors import InvalidInputError

MAX_TITLE = 16
ANY_TITLE = "*"  # dcm4che's AE that answers to whatever is called; any device may have one.
NO_FIXED_HOST = "dhcp.invalid"  # The standard demands a host, and this one never resolves (RFC 2606).
MAX_NAME = 128  # OpenLDAP's database refuses an RDN of about 250 bytes.
MAX_TEXT = 10_000
_UID = re.compile(r"[0-2](\.(0|[1-9][0-9]*))+")
_LABEL = re.compile(r"(?!-)[A-Za-z0-9_-]{1,63}(?<!-)")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def squeeze(text: str) -> str:
    """The form in which LDAP compares strings: no outer spaces, and inner runs as one."""
    return " ".join(filter(None, text.split(" "))) if " " in text else text


def parse_title(text: str) -> str:
    """PS3.5 6.2: 1 to 16 ASCII characters, no backslash or control character; outer spaces are padding."""
    title = text.strip(" ")
    if not title:
        raise InvalidInputError("An AE title cannot be empty.")
    if len(title) > MAX_TITLE:
        raise InvalidInputError(
            f"AE title {title[:80]!r} has {len(title)} characters; the limit is {MAX_TITLE}."
        )
    for character in title:
        if not " " <= character <= "~" or character == "\\":
            raise InvalidInputError(
                f"AE title {title!r} contains {character!r}; use printable ASCII without backslash."
            )
    return title


def parse_text(text: str) -> str:
    if not text.strip():
        raise InvalidInputError("The text is empty.")
    if len(text) > MAX_TEXT:
        raise InvalidInputError(f"The text has {len(text)} characters; the limit is {MAX_TEXT}.")
    if _UNSTORABLE.search(text):
        raise InvalidInputError(f"{text[:80]!r} contains a NUL or bytes that are not text.")
    return unicodedata.normalize("NFC", text.strip())  # Some systems save an accent apart from its letter.


def parse_name(text: str) -> str:
    """The name of a device, connection or capability, which becomes part of its DN."""
    if not text.strip():
        raise InvalidInputError("A name cannot be empty.")
    name = parse_text(text)
    if _CONTROL.search(name):
        raise InvalidInputError(f"Name {name[:80]!r} contains a control character.")
    if len(name.encode()) > MAX_NAME:
        raise InvalidInputError(f"Name {name[:40]!r}... is longer than the limit of {MAX_NAME} bytes.")
    return name


def parse_code(text: str) -> str:
    code = parse_text(text)
    if not code.isascii() or _CONTROL.search(code):
        raise InvalidInputError(f"{code!r} must be printable ASCII.")
    return code


def parse_uid(text: str) -> str:
    uid = text.strip()
    if len(uid) > 64 or not _UID.fullmatch(uid):
        raise InvalidInputError(
            f"{uid[:80]!r} is no UID: up to 64 digits and dots, with no leading zero in a part."
        )
    return uid


def parse_port(value: int | str) -> int:
    text = re.sub(r"\.0+$", "", str(value).strip())
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 1 <= int(text) <= 65535):
        raise InvalidInputError(f"Port {text[:40]!r} is not a number from 1 to 65535.")
    return int(text)


def parse_role(text: str) -> str:
    role = text.strip().upper()
    if role not in ("SCU", "SCP"):
        raise InvalidInputError(f"Role {text!r} is neither SCU nor SCP.")
    return role


def is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return (
        ipaddress.ip_address(host).is_loopback
        if is_address(host)
        else host.lower().rstrip(".") == "localhost"
    )


def parse_host(text: str) -> str:
    host = text.strip()
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    if is_address(host) and re.fullmatch(r"[\w.:%-]+", host, re.ASCII):
        return host
    labels = host.removesuffix(".").split(".")
    if len(host) > 253 or labels[-1].isdigit() or not all(_LABEL.fullmatch(label) for label in labels):
        hint = " Give the port separately." if re.search(r":\d+$", host) else ""
        raise InvalidInputError(f"Host {host[:80]!r} is neither a DNS name nor an IP address.{hint}")
    return host


def split_address(text: str) -> tuple[str, int | None]:
    """Read `host`, `host:port` or `[IPv6]:port`."""
    text = text.strip()
    host, colon, port = text.rpartition(":")
    if colon and not is_address(text) and not text.endswith("]"):
        return parse_host(host), parse_port(port)
    return parse_host(text), None


def address(host: str, port: int | None) -> str:
    if port is None:
        return host
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_template(text: str) -> bool:
    return bool(re.search(r"\{n(:[^{}]*)?\}", text))


def titles_from(template: str) -> Iterator[str]:
    """The titles that a template such as `CT_{n:02}` gives for n = 1, 2, ... while they fit."""
    try:
        slots = [part[1:] for part in string.Formatter().parse(template) if part[1] is not None]
    except ValueError:
        slots = []
    if (
        len(slots) != 1
        or slots[0][0] != "n"
        or slots[0][2]
        or not re.fullmatch(r"(0\d\d?)?d?", slots[0][1] or "")
    ):
        raise InvalidInputError(
            f"Template {template!r} needs one counter, as in 'CT_{{n}}' or 'CT_{{n:02}}'."
        )
    yield parse_title(template.format(n=1))
    number = 2
    while len(title := template.format(n=number).strip(" ")) <= MAX_TITLE:
        yield title
        number += 1


def several(given: Iterable[str]) -> list[str]:
    """One string is one value, and not its characters."""
    return [given] if isinstance(given, str) else list(given)


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


_UNITS = {"d": (86400, "day"), "h": (3600, "hour"), "m": (60, "minute"), "s": (1, "second")}


def duration(seconds: float) -> str:
    size, name = next((unit for unit in _UNITS.values() if seconds >= 2 * unit[0]), _UNITS["s"])
    return count(int(seconds // size), name)


def parse_duration(text: str) -> float:
    """Seconds, or a number with s, m, h or d."""
    if not (found := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd]?)", text.strip().lower())):
        raise InvalidInputError(f"{text!r} is no duration; write 90s, 15m, 12h or 7d.")
    return float(found[1]) * _UNITS[found[2] or "s"][0]


def parse_mac(text: str) -> str:
    """In any usual spelling; held as 00:00:5e:00:53:01."""
    parts = re.split(r"[-:. ]", text.strip().lower())
    digits = "".join(part.zfill(2) for part in parts) if len(parts) == 6 and all(parts) else "".join(parts)
    if not re.fullmatch(r"[0-9a-f]{12}", digits) or len(parts) not in (1, 2, 3, 6):
        raise InvalidInputError(f"{text[:40]!r} is no MAC address, such as 00:00:5e:00:53:01.")
    return bytes.fromhex(digits).hex(":")


def parse_ip(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text.strip().partition("%")[0]))
    except ValueError:
        raise InvalidInputError(f"{text[:60]!r} is no IP address.") from None


IDENTITY_TYPES = ("name", "passcode", "kerberos", "saml", "jwt")  # numbered from 1 by PS3.7 D.3.3.7


def parse_identity_type(text: str) -> str:
    kind = text.strip().lower()
    kind = {"username": "name", "user": "name", "password": "passcode"}.get(kind, kind)
    if kind not in IDENTITY_TYPES:  # The text is not repeated, since it may be the secret itself.
        raise InvalidInputError(f"A type of user identity is one of: {', '.join(IDENTITY_TYPES)}.")
    return kind


def satisfies(sent: Iterable[str], demanded: Iterable[str]) -> bool:
    """B.4: where a name is demanded, one with a passcode does too."""
    given = set(sent)
    return not (given | ({"name"} if "passcode" in given else set())).isdisjoint(demanded)
