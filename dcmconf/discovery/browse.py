"""Finds DICOM services in unicast DNS, in the layout of RFC 6763 and in that of H.2.4's example."""

import contextlib
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dns.name

from dcmconf.discovery.resolver import Resolver, parse_domain
from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.model import services, values
from dcmconf.model.services import Service
from dcmconf.settings import Settings

log = logging.getLogger("dcmconf")


def _text(resolver: Resolver, name: dns.name.Name) -> dict[str, str]:
    return services.parse_text(
        [string for record in resolver.query(name, "TXT") for string in record.strings]
    )


def _at(
    resolver: Resolver, service: str, owner: dns.name.Name, records: list[Any], instance: str | None
) -> list[Service]:
    found = []
    own_text = _text(resolver, owner) if records else {}
    for record in sorted(records, key=lambda each: (each.priority, -each.weight, each.target, each.port)):
        if record.target == dns.name.root:
            continue
        try:
            host, port = (
                values.parse_host(record.target.to_text(omit_final_dot=True)),
                values.parse_port(record.port),
            )
        except InvalidInputError as error:
            log.warning("Skipped %s: %s", owner, error)
            continue
        text = own_text if instance is not None else {**own_text, **_text(resolver, record.target)}
        addresses: list[str] = []
        with contextlib.suppress(UnreachableError):
            addresses = resolver.addresses(host)
        found.append(
            Service.at(service, services.host_of(host, addresses), port, instance, text, addresses=addresses)
        )
    return found


def _instance(resolver: Resolver, service: str, name: dns.name.Name) -> list[Service]:
    if resolver.silent:
        raise UnreachableError("the name server did not answer")
    try:
        records = resolver.query(name, "SRV")
        if not records:
            log.warning("Skipped %s: it has no SRV record.", name)
        return _at(resolver, service, name, records, name.labels[0].decode(errors="replace"))
    except UnreachableError as error:
        if resolver.silent:
            raise
        log.warning("Skipped %s: %s.", name, error)
        return []


def browse(settings: Settings) -> list[Service]:
    found: list[Service] = []
    asked = "DNS"
    try:
        resolver = Resolver(settings)
        if not (domains := resolver.domains()):
            raise InvalidInputError(
                "There is no domain to browse. Give --domain, or --mdns for the local network."
            )
        with ThreadPoolExecutor(8) as pool:
            for domain, service in ((domain, service) for domain in domains for service in services.NAMES):
                name = parse_domain(asked := f"_{service}._tcp.{domain}")
                instances = sorted(
                    record.target for record in resolver.query(name, "PTR") if record.target != dns.name.root
                )
                for each in pool.map(
                    _instance, [resolver] * len(instances), [service] * len(instances), instances
                ):
                    found += each
                # Some sites publish a service in both layouts.
                named = {(each.service, each.host, each.port) for each in found}
                flat = _at(resolver, service, name, resolver.query(name, "SRV"), None)
                titled = {(each.service, each.host, each.port, each.title) for each in found}
                found += [
                    each
                    for each in flat
                    if (
                        (service, each.host, each.port, each.title) not in titled
                        if each.title
                        else (service, each.host, each.port) not in named
                    )
                ]
    except UnreachableError as error:
        raise UnreachableError(f"Cannot browse {asked}: {error}.") from None
    return found
