"""dcmconf discover, announce and dns."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from dcmconf.cli import options as o
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group, until_stopped
from dcmconf.cli.options import option
from dcmconf.errors import InvalidInputError, NotFoundError
from dcmconf.model.values import address, count, parse_duration

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory
    from dcmconf.discovery.records import Name, Record

app = application()
dns = group(app, "dns", "Print or publish the DNS records of the directory and its services.")

Interfaces = Annotated[
    list[str] | None, option("--interface", "ADDRESS", "Use the interface with this address. [default: all]")
]
Servers = Annotated[
    list[str] | None,
    option(
        "--server", "URL", "A server of the directory to advertise. Repeatable. [default: those of --url]"
    ),
]
Hosts = Annotated[
    bool, option("--hosts", None, "Also the address records of hosts that have a fixed address.")
]
Ttl = Annotated[str, option("--ttl", "AGE", "How long the records may be cached. [default: 300s]")]


@command(app, "write", "discover --domain example.org --compare", "discover --mdns --add --dry-run")
def discover(
    run: Run,
    mdns: Annotated[
        bool, option("--mdns", None, "Browse the local network by multicast, and not the domain's DNS.")
    ] = False,
    wait: Annotated[str, option("--wait", "AGE", "How long to listen with --mdns. [default: 3s]")] = "3s",
    interfaces: Interfaces = None,
    compare: Annotated[
        bool, option("--compare", None, "Say of each whether it is new, matching or moved.")
    ] = False,
    add: Annotated[bool, option("--add", None, "Add the new ones to the directory.")] = False,
) -> None:
    """Find DICOM and DICOMweb services by DNS service discovery."""
    from dcmconf import discovery

    given = {name: value for name, value in run.given.items() if name != "url"}
    found = discovery.discover(mdns=mdns, wait=parse_duration(wait), interfaces=interfaces or (), **given)
    if add or run.dry:
        return run.write(lambda directory: directory.add_services(found))
    if compare:
        with run.directory() as directory:
            found = directory.compare_services(found)
    rows = (
        (
            each.title,
            each.service,
            each.url or address(each.host, each.port),
            each.device_type,
            *[each.status, each.device] * compare,
        )
        for each in found
    )
    return run.report(
        found,
        lambda: output.table(
            "title,service,address,type" + ",status,device" * compare, rows, "No services found."
        ),
    )


@command(app, "plain", "announce 'CT Room 2'")
def announce(run: Run, device: o.DeviceName, interfaces: Interfaces = None) -> None:
    """Advertise a device's acceptors by multicast DNS until stopped, then withdraw them."""
    from dcmconf.discovery import mdns

    with run.directory() as directory:
        services = directory.services(device)
    if not services:
        raise NotFoundError(
            f"Device {device!r} has nothing to announce: no installed AE that accepts associations on a port."
        )
    with until_stopped(), mdns.announce(services, run.settings, interfaces or ()):
        output.say(
            *(
                f"Announcing {each.instance} as {each.service} at {address(each.host, each.port)}"
                for each in services
            )
        )
        while True:
            time.sleep(3600)


def _records(
    run: Run, directory: "Directory", servers: list[str] | None, hosts: bool
) -> "tuple[Name, dict[Name, list[Record]]]":
    from dcmconf.discovery import records, resolver
    from dcmconf.model.machines import machines
    from dcmconf.store import starttls, url

    if not run.settings.domain:
        raise InvalidInputError("Name the DNS domain of the records with --domain.")
    own = run.settings.url or directory.url
    urls = [each for text in servers or [own] * (not url.is_file(own)) for each in url.parse_list(text)]
    urls = [each for each in urls if each.port and (servers or not each.is_local)]
    notes = (
        []
        if urls
        else ["No LDAP server is advertised; name those that other machines can reach with --server."]
    )
    domain = resolver.parse_domain(run.settings.domain)
    urls = starttls.with_plain_ports(urls, run.settings, notes)
    named = [(each.scheme, each.host, each.port or 0) for each in urls]
    groups = records.advertise(directory.services(), named, domain, notes)
    if hosts:
        groups |= records.of_hosts(machines(directory.devices(capabilities=False)), domain, notes)
    output.warn(*(f"Note: {note}" for note in notes))
    return domain, groups


@command(dns, "plain", "dns zone --domain example.org --server ldaps://ldap1.example.org")
def zone(
    run: Run,
    servers: Servers = None,
    hosts: Hosts = False,
    ttl: Ttl = "300s",
    primary: Annotated[
        str | None,
        option("--primary", "HOST", "Print a whole zone, with SOA and NS records for this name server."),
    ] = None,
) -> None:
    """Print the records, for a zone file to include."""
    from dcmconf.discovery.records import zone_text

    with run.directory() as directory:
        domain, groups = _records(run, directory, servers, hosts)
    output.raw(zone_text(groups, int(parse_duration(ttl)), domain, primary).encode())


@command(dns, "report", "dns publish --domain example.org --nameserver 192.0.2.53 --tsig-key dcmconf.key")
def publish(
    run: Run,
    key_file: Annotated[
        Path, option("--tsig-key", "FILE", "The key, as tsig-keygen prints it. GSS-TSIG is not supported.")
    ],
    servers: Servers = None,
    hosts: Hosts = False,
    ttl: Ttl = "300s",
    owner: Annotated[
        str | None,
        option("--owner", "NAME", "Whose records these are. [default: derived from the directory]"),
    ] = None,
    dry_run: Annotated[bool, option("--dry-run", None, "Show the update and change nothing.")] = False,
) -> None:
    """Bring the records in DNS into step. Removes only records that it made."""
    import hashlib

    from dcmconf.discovery import publish as publishing

    key = publishing.read_key(key_file)
    with run.directory() as directory:
        domain, groups = _records(run, directory, servers, hosts)
        owner = owner or hashlib.sha256(directory.identity.encode()).hexdigest()[:12]
    update = publishing.publish(groups, domain, run.settings, key, owner, int(parse_duration(ttl)), dry_run)
    output.warn(*(f"Note: {note}" for note in update.notes))
    total = (
        f"{count(len(update.added), 'record')} added, {len(update.removed)} removed"
        + " (planned, not applied)" * dry_run
    )
    run.report(
        update,
        lambda: [
            *(f"- {each}" for each in update.removed),
            *(f"+ {each}" for each in update.added),
            f"{total}.",
        ],
    )
