"""The steps that concern this machine."""

import contextlib
import os
from collections.abc import Iterator

from dcmconf.directory.edits.site import site
from dcmconf.directory.reads import one_device, this_machine
from dcmconf.discovery import hosts
from dcmconf.doctor import sntp
from dcmconf.doctor.steps import Diagnosis, failure, fine, skipped, warning
from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.modality.cache import Cache, in_words
from dcmconf.model import machines, values
from dcmconf.model.machines import Machine
from dcmconf.model.site import NTP_PORT
from dcmconf.settings import Settings
from dcmconf.store.base import Store

MAX_SKEW = 1.0  # seconds


def cache(settings: Settings) -> Iterator[Diagnosis]:
    stored = Cache(settings)
    nearest = next(
        each for each in (stored.folder, *stored.folder.absolute().parents) if os.path.exists(each)
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        advice = "Make it writable, or set DCMCONF_HOME, so that a device can start in an outage."
        yield warning("cache", f"This user cannot write to {nearest}.", advice)
    answers = [
        each for kind in ("startup", "resolve") for each in stored.every(kind) if each.answer is not None
    ]
    if answers:
        newest = max(answers, key=lambda each: each.order)
        yield fine(
            "cache", f"It has {values.count(len(answers), 'answer')}; the latest is {in_words(newest.age)}."
        )
    else:
        yield fine("cache", "It is empty. The first 'startup' fills it.")


def _offset(server: str, settings: Settings) -> float:
    host, port = values.split_address(server)
    *others, last = hosts.addresses(host, settings)[:2]
    for address in others:
        with contextlib.suppress(UnreachableError):
            return sntp.offset(address, port or NTP_PORT, settings.timeout)
    return sntp.offset(last, port or NTP_PORT, settings.timeout)


def clock(store: Store, settings: Settings) -> Iterator[Diagnosis]:
    if not (servers := site(store).time_servers):
        yield skipped("clock", "The site names no time servers; see 'dcmconf site set --time-server'.")
    for server in servers:
        try:
            offset = _offset(server, settings)
        except (UnreachableError, InvalidInputError) as error:
            advice = "Check that it runs, and that UDP reaches it."
            yield warning("clock", f"The time server {server} cannot be asked: {error}.", advice)
            continue
        found = f"This machine is {abs(offset):.3f} s {'behind' if offset > 0 else 'ahead of'} {server}."
        if abs(offset) > MAX_SKEW:
            yield warning("clock", found, "Keep it in step: 'dcmconf export --format chrony'.")
        else:
            yield fine("clock", found)


def _backwards(name: str, address: str, settings: Settings) -> Diagnosis:
    try:
        names = [each.lower() for each in hosts.names(address, settings)]
    except UnreachableError:
        names = []
    if not names:
        return warning(
            "host", f"{address} resolves back to no name.", "Add a PTR record; some peers check it."
        )
    if values.is_address(name) or any(name in (each, each.partition(".")[0]) for each in names):
        return fine("host", f"{address} resolves back to {names[0]}.")
    return failure(
        "host", f"{address} resolves back to {names[0]}, and not to {name}.", "Correct its PTR record."
    )


def _of_machine(machine: Machine, ours: this_machine.Marks, settings: Settings) -> Iterator[Diagnosis]:
    name = machine.host
    if machine.mac and machine.mac not in ours.macs:
        advice = "Correct it with 'dcmconf device set --mac'."
        yield warning("host", f"This machine does not have the MAC address {machine.mac}.", advice)
    if name == values.NO_FIXED_HOST:
        yield skipped("host", "It has no fixed address.")
        return
    try:
        found = list(map(values.parse_ip, hosts.addresses(name, settings)))
    except UnreachableError as error:
        yield failure(
            "host", f"Cannot look up {name}: {error}.", "Add it to DNS: 'dcmconf dns publish --hosts'."
        )
        return
    if all(map(values.is_loopback, found)) and not values.is_loopback(name):
        advice = "That comes from this machine's hosts file. Look the name up on a peer."
        yield warning("host", f"{name} resolves to {found[0]} here, which says nothing of DNS.", advice)
        if machine.ip and machine.ip not in (*ours.addresses, *found):
            advice = "Run this on the device; or correct its fixed address."
            yield failure("host", f"This machine does not have the address {machine.ip}.", advice)
        return
    if machine.ip and machine.ip not in found:
        yield failure(
            "host",
            f"{name} resolves to {found[0]}, but its fixed address is {machine.ip}.",
            "Correct one of them.",
        )
    if own := [each for each in found if each in ours.addresses or values.is_loopback(each)]:
        yield fine("host", f"{name} resolves to {own[0]}, which is this machine.")
    else:
        advice = "Run this on the device; or correct its host, or DNS."
        yield failure("host", f"{name} resolves to {', '.join(found)}, which is not this machine.", advice)
    yield _backwards(name, (own or found)[0], settings)


def host(store: Store, settings: Settings, name: str) -> Iterator[Diagnosis]:
    device, ours = one_device.device(store, name), this_machine.marks()
    if not (found := machines.machines([device])):
        advice = "See 'dcmconf device set --installed'."
        yield failure("host", f"Device {device.name!r} has no installed connection.", advice)
    for each in found:
        yield from _of_machine(each, ours, settings)
