"""Goes through what this machine needs, in order. It changes nothing, and contacts only what is named."""

import contextlib
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Unpack

from dcmconf import settings as configuration
from dcmconf.discovery import leases
from dcmconf.doctor import machine, servers
from dcmconf.doctor.steps import Diagnosis, failure, fine, skipped, warning
from dcmconf.errors import DcmconfError
from dcmconf.probe.identity import Identity
from dcmconf.settings import Options, Settings
from dcmconf.store.url import is_file, parse_list


def _settings(settings: Settings, given: Collection[str]) -> Iterator[Diagnosis]:
    origins = configuration.origins(settings, given)
    for name, origin in origins.items():
        value = getattr(settings, name)
        if name in configuration.SECRETS:
            text = "is given"
        else:
            text = "is " + re.sub(
                r"//.*@", "//", ", ".join(value) if isinstance(value, tuple) else str(value)
            )
        yield fine("settings", f"{name} {text}, from {origin}.")
    if not origins.keys() - {"home"}:
        yield fine("settings", f"Nothing is set in {settings.path} or the environment.")
    for name in ("password_file", "identity_file", "client_key", "client_cert", "ca_cert"):
        path = getattr(settings, name)
        if path and not os.access(path, os.R_OK):
            yield failure(
                "settings", f"The {name} {path} cannot be read.", "Correct its path or its permissions."
            )
        elif path and not name.endswith("cert") and os.name == "posix" and path.stat().st_mode & 0o004:
            yield warning("settings", f"Everyone can read the {name} {path}.", f"Run: chmod o-r {path}")
    if settings.lease_file and not leases.current(settings).domains:
        advice = "It has to be a file of dhclient's, with a lease that still runs."
        yield warning(
            "settings", f"The lease_file {settings.lease_file} is missing or names no domain.", advice
        )
    try:
        Identity.of(settings)
        if settings.fallback_url and not is_file(settings.fallback_url):
            parse_list(settings.fallback_url)
    except DcmconfError as error:
        yield failure("settings", str(error), "Correct that setting.")


def examination(settings: Settings, given: Collection[str], device: str | None) -> Iterator[Diagnosis]:
    yield from _settings(settings, given)
    found, store = servers.reach(settings)
    yield from found
    if store is None:
        yield from (skipped(step, "No directory could be opened.") for step in ("schema", "pending"))
        yield from machine.cache(settings)
        yield from (
            skipped(step, "No directory could be opened.")
            for step in ["clock", *(["host"] if device else [])]
        )
        return
    steps = {
        "sign-in": servers.rights(store, settings),
        "schema": servers.schemas(store),
        "pending": servers.pending(store),
        "cache": machine.cache(settings),
        "clock": machine.clock(store, settings),
        "host": machine.host(store, settings, device) if device else iter(()),
    }
    with contextlib.closing(store):
        for name, step in steps.items():
            try:
                yield from step
            except DcmconfError as error:
                yield failure(name, str(error), "Mend that, and run this again.")


def diagnose(
    device: str | None = None, *, url: str | Path | None = None, **options: Unpack[Options]
) -> list[Diagnosis]:
    """What `dcmconf doctor` finds. With a `device`, also whether its host is this machine."""
    given = [name for name, value in {"url": url, **options}.items() if value is not None]
    try:
        settings = configuration.load(url, **options)
    except DcmconfError as error:
        return [failure("settings", str(error), "Correct that setting.")]
    return list(examination(settings, given, device))
