"""Unicast DNS queries, to the machine's resolver or to the one that the settings name."""

import random
from collections.abc import Sequence
from typing import Any

import dns.exception
import dns.flags
import dns.name
import dns.nameserver
import dns.resolver

from dcmconf.errors import InvalidInputError, UnreachableError
from dcmconf.model import values
from dcmconf.settings import Settings


def parse_domain(text: str) -> dns.name.Name:
    try:
        return dns.name.from_text(text.strip())
    except (dns.exception.DNSException, ValueError) as error:
        raise InvalidInputError(f"{text!r} is not a DNS name: {error}") from None


def parse_nameserver(text: str) -> tuple[str, int]:
    host, port = values.split_address(text)
    if host.lower() == "localhost":
        host = "127.0.0.1"
    if not values.is_address(host):
        raise InvalidInputError(f"Give the name server {text!r} by its IP address.")
    return host, port or 53


def by_preference(records: Sequence[Any], chance: random.Random | None = None) -> list[Any]:
    """RFC 2782: lowest priority first; within one, at random in proportion to weight."""
    chance = chance or random.Random()
    # Sorting by an exponential draw gives each record the lead with a probability in proportion to its rate.
    return sorted(records, key=lambda record: (record.priority, chance.expovariate(record.weight or 0.01)))


class Resolver:
    """Errors are phrases, to follow the name that was asked for."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.silent = False
        """Whether a query went unanswered, so that more would only cost more time-outs."""
        try:
            self._resolver = dns.resolver.Resolver(configure=not (settings.nameserver and settings.domain))
        except dns.resolver.NoResolverConfiguration:
            if not settings.nameserver:
                raise UnreachableError("this machine has no name server") from None
            self._resolver = dns.resolver.Resolver(configure=False)
        if settings.nameserver:
            self._resolver.nameservers = [
                dns.nameserver.Do53Nameserver(*parse_nameserver(settings.nameserver))
            ]
        self._resolver.lifetime = settings.timeout
        self._resolver.timeout = min(2.0, settings.timeout)
        self._resolver.use_edns(0, dns.flags.DO if settings.require_dnssec else 0, 1232)
        if settings.require_dnssec:
            self._resolver.set_flags(dns.flags.RD | dns.flags.AD)

    def domains(self) -> list[str]:
        """The domain given, or else the resolver's search list."""
        given = self._settings.domain
        names = [parse_domain(given)] if given else self._resolver.search or [self._resolver.domain]
        return [name.to_text(omit_final_dot=True) for name in names if name and name != dns.name.root]

    def query(self, name: str | dns.name.Name, kind: str) -> list[Any]:
        """The records, if any. A truncated reply is fetched again by TCP."""
        try:
            answer = self._resolver.resolve(
                parse_domain(name) if isinstance(name, str) else name,
                kind,
                raise_on_no_answer=False,
                search=False,
            )
            responses, records = [answer.response], list(answer.rrset or ())
        except dns.resolver.NXDOMAIN as error:
            responses, records = list(error.kwargs["responses"].values()), []
        except dns.resolver.LifetimeTimeout:
            self.silent = True
            raise UnreachableError("the name server did not answer") from None
        except dns.resolver.NoNameservers as error:
            reasons = {str(each[3]) for each in error.kwargs["errors"]}
            raise UnreachableError(f"the name server failed ({', '.join(sorted(reasons))})") from None
        except dns.exception.DNSException as error:
            raise UnreachableError(f"the name server failed ({error})") from None
        if self._settings.require_dnssec and not all(response.flags & dns.flags.AD for response in responses):
            raise UnreachableError("the resolver does not mark the answer as authentic (DNSSEC)")
        return records

    def servers(self, service: str) -> list[tuple[str, int]]:
        """Hosts and ports in the order to try them. A target of "." says that there is none."""
        records = [each for each in self.query(service, "SRV") if each.target != dns.name.root and each.port]
        return [(each.target.to_text(omit_final_dot=True), each.port) for each in by_preference(records)]

    def addresses(self, host: str) -> list[str]:
        if values.is_address(host):
            return [host]
        searched = "." not in host and (self._settings.domain or not self._settings.nameserver)
        domains = self.domains() if searched else []
        for name in [f"{host}.{domain}" for domain in domains] or [host]:
            if found := self._addresses(name):
                return found
        raise UnreachableError("its name is unknown")

    def _addresses(self, name: str) -> list[str]:
        """Some name servers and firewalls fail on one kind of address. The other is good all the same."""
        found, failure, silent = [], None, self.silent
        for kind in ("A", "AAAA"):
            try:
                found += [record.address for record in self.query(name, kind)]
            except UnreachableError as error:
                if self.silent and not found:
                    raise
                failure = failure or error
        if failure and not found:
            raise failure
        self.silent = silent
        return found
