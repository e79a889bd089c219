"""What a site's network gives every device: the options of Annex F, and the time servers of Annex G."""

import ipaddress
from typing import Annotated

from pydantic import AfterValidator, Field

from dcmconf.errors import InvalidInputError
from dcmconf.model import values
from dcmconf.model.base import About, Ldap, Model
from dcmconf.model.objects import IpAddress, Many

NTP_PORT = 123


def split_subnet(text: str) -> tuple[ipaddress.IPv4Network, ipaddress.IPv4Address | None]:
    network, _, router = (part.strip() for part in text.partition("="))
    try:
        found = ipaddress.IPv4Network(network), ipaddress.IPv4Address(router) if router else None
    except ValueError as error:
        raise InvalidInputError(
            f"{text[:60]!r} is no subnet such as 192.0.2.0/24=192.0.2.1: {error}."
        ) from None
    if not 0 < found[0].prefixlen < 31 or (found[1] and found[1] not in found[0]):
        raise InvalidInputError(
            f"The subnet {text[:60]!r} needs a length such as /24, and its router within it."
        )
    return found


def _subnet(text: str) -> str:
    return "=".join(str(each) for each in split_subnet(text) if each)


def parse_domain(text: str) -> str:
    if values.is_address(domain := values.parse_host(text)):
        raise InvalidInputError(f"A domain is a name, and {domain} an address.")
    return domain.rstrip(".").lower()


def _time_server(text: str) -> str:
    host, port = values.split_address(text)
    return values.address(host, None if port == NTP_PORT else port)


class SiteSettings(Model):
    """They are stored in the configuration root, which everyone may read."""

    domain: Annotated[
        Annotated[str, AfterValidator(parse_domain)] | None,
        Ldap("dcmconfDomain", "dcmconfSite"),
        About("Domain", "The DNS domain, in which devices find the directory.", "--dns-domain", "DOMAIN"),
    ] = None
    name_servers: Annotated[
        Many[IpAddress],
        Ldap("dcmconfNameServer", "dcmconfSite"),
        About("Name servers", "The address of a DNS server for the devices.", "--dns-server", "ADDRESS"),
    ] = Field(default_factory=list)
    time_servers: Annotated[
        Many[Annotated[str, AfterValidator(_time_server)]],
        Ldap("dcmconfTimeServer", "dcmconfSite"),
        About("Time servers", "An NTP server. DHCP can pass on only an address.", "--time-server", "HOST"),
    ] = Field(default_factory=list)
    subnets: Annotated[
        Many[Annotated[str, AfterValidator(_subnet)]],
        Ldap("dcmconfSubnet", "dcmconfSite"),
        About(
            "Subnets", "A network and its router, as in 192.0.2.0/24=192.0.2.1.", "--subnet", "CIDR[=ROUTER]"
        ),
    ] = Field(default_factory=list)
