"""What this machine's DHCP client was told (F.1.3). Anyone on the network can answer DHCP."""

import contextlib
import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from dcmconf import files
from dcmconf.errors import DcmconfError, InvalidInputError
from dcmconf.model.site import parse_domain
from dcmconf.model.values import is_address
from dcmconf.settings import Settings

_FOLDERS = ("/var/lib/dhcp", "/var/lib/dhclient", "/var/lib/NetworkManager")
MAX_DOMAINS = 6  # as a resolver's search list


class Lease(NamedTuple):
    domains: list[str]
    name_servers: list[str]


def _lease(domains: str, servers: str) -> Lease:
    sound = []
    for word in re.split(r'[\s,"]+|\\032', domains):
        with contextlib.suppress(InvalidInputError):
            sound.append(parse_domain(word))
    return Lease(sound, list(filter(is_address, re.split(r"[\s,]+", servers))))


def _has_expired(block: str) -> bool:
    now = datetime.now(UTC)
    if found := re.search(r"expire epoch (\d{1,12});", block):
        return int(found[1]) < now.timestamp()
    found = re.search(r"expire \d (\d{4}/\d\d/\d\d \d\d:\d\d:\d\d);", block)
    return found is not None and found[1] < f"{now:%Y/%m/%d %H:%M:%S}"


def of_dhclient(text: str) -> list[Lease]:
    """The last of each interface, if it is still running."""
    latest = {}
    for block in re.split(r"(?m)^lease \{", text)[1:]:
        latest[tuple(re.findall(r'interface "(.*)"', block))] = block
    return [
        _lease(
            " ".join(re.findall(r"(?m)^\s*option domain-(?:name|search) (.*);", block)),
            " ".join(re.findall(r"(?m)^\s*option domain-name-servers (.*);", block)),
        )
        for block in latest.values()
        if not _has_expired(block)
    ]


def _of_dhcpcd(timeout: float) -> list[Lease]:
    if not (program := shutil.which("dhcpcd", path="/usr/sbin:/sbin:/usr/local/sbin")):
        return []
    try:
        done = subprocess.run([program, "-U"], stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout)
    except (OSError, subprocess.TimeoutExpired):
        return []
    text = done.stdout.decode(errors="replace").replace("'", "")
    said = (
        " ".join(re.findall(f"(?m)^{name}=(.*)", text))
        for name in ("domain_(?:name|search)", "domain_name_servers")
    )
    return [_lease(*said)]


def current(settings: Settings) -> Lease:
    paths = (
        [settings.lease_file]
        if settings.lease_file
        else [path for each in _FOLDERS for path in sorted(Path(each).glob("dhclient*.lease*"))]
    )
    found = [] if settings.lease_file else _of_dhcpcd(settings.timeout)
    for path in paths:
        with contextlib.suppress(DcmconfError):
            found += of_dhclient(files.read_bytes(path).decode(errors="replace"))
    return Lease(
        list(dict.fromkeys(domain for each in found for domain in each.domains))[:MAX_DOMAINS],
        [server for each in found for server in each.name_servers],
    )
