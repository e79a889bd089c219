"""Rules about whether AEs can reach and understand each other."""

from collections.abc import Iterator
from functools import cache

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.model import ciphers, machines
from dcmconf.model.links import Party
from dcmconf.model.machines import Machine
from dcmconf.model.objects import NetworkAE, name_key
from dcmconf.model.values import is_loopback, squeeze
from dcmconf.tree.dn import DN


def _called(survey: Survey) -> Iterator[tuple[DN, NetworkAE, Party]]:
    """The preferred peers of AEs that are in service."""
    for dn, device in survey.devices:
        for ae in filter(device.is_installed, device.aes):
            yield from (
                (dn, ae, peer)
                for title in ae.preferred_called
                if (peer := survey.parties.get(squeeze(title)))
            )


@rule("peer-missing", "warning")
def peer_missing(survey: Survey) -> Iterator[Hit]:
    """An AE prefers a title that no AE has."""
    for dn, device in survey.devices:
        for ae in device.aes:
            for title in dict.fromkeys([*ae.preferred_called, *ae.preferred_calling]):
                if squeeze(title) not in survey.parties:
                    yield Hit(ae.title, f"AE {ae.title!r} prefers {title!r}, which no AE has.", dn)


@rule("peer-not-installed", "warning")
def peer_not_installed(survey: Survey) -> Iterator[Hit]:
    """An installed AE prefers to call one that is not installed."""
    for dn, ae, peer in _called(survey):
        if not peer.device.is_installed(peer.ae):
            yield Hit(
                ae.title, f"AE {ae.title!r} prefers to call {peer.ae.title!r}, which is not installed.", dn
            )


@rule("peer-not-accepting", "warning")
def peer_not_accepting(survey: Survey) -> Iterator[Hit]:
    """An installed AE prefers to call one that accepts no associations."""
    for dn, ae, peer in _called(survey):
        if not peer.ae.acceptor:
            yield Hit(
                ae.title,
                f"AE {ae.title!r} prefers to call {peer.ae.title!r}, which accepts no associations.",
                dn,
            )


@rule("acceptor-without-port", "warning")
def acceptor_without_port(survey: Survey) -> Iterator[Hit]:
    """An AE accepts associations, but none of its DICOM connections has a port."""
    for dn, device in survey.devices:
        for ae in device.aes:
            if (
                ae.acceptor
                and ae.connections
                and not any(each.port is not None and each.speaks_dicom for each in device.connections_of(ae))
            ):
                yield Hit(
                    ae.title, f"AE {ae.title!r} of {device.name!r} accepts associations, but has no port.", dn
                )


@rule("shared-address", "warning")
def shared_address(survey: Survey) -> Iterator[Hit]:
    """Two installed devices listen on one host and port."""
    users: dict[str, dict[str, DN]] = {}
    for dn, device in survey.devices:
        for connection in device.connections:
            if (
                connection.port
                and device.is_installed(connection)
                and connection.web_path is None
                and connection.protocol != "HTTP"
            ):
                users.setdefault(connection.address.lower().replace(".:", ":"), {})[device.name] = dn
    for address, names in users.items():
        if len(names) > 1:
            yield Hit(
                address,
                f"The devices {', '.join(map(repr, sorted(names)))} all listen on {address}.",
                names[max(names)],
            )


@rule("duplicate-serial", "warning")
def duplicate_serial(survey: Survey) -> Iterator[Hit]:
    """Installed devices share a serial number, so none of them can start up by it."""
    owners: dict[str, dict[str, DN]] = {}
    for dn, device in survey.devices:
        if device.installed and device.serial_number:
            owners.setdefault(name_key(device.serial_number), {})[device.name] = dn
    for names in owners.values():
        if len(names) > 1:
            yield Hit(
                max(names),
                f"The devices {', '.join(map(repr, sorted(names)))} share a serial number.",
                names[max(names)],
            )


@rule("unknown-character-set", "warning")
def unknown_character_set(survey: Survey) -> Iterator[Hit]:
    """A character set is no defined term of Specific Character Set (0008,0005)."""
    for dn, device in survey.devices:
        for ae in device.aes:
            for term in ae.character_sets:
                from pydicom.charset import python_encoding

                if term not in {*python_encoding, "ISO_IR 203", "ISO 2022 IR 203"}:
                    yield Hit(
                        ae.title,
                        f"AE {ae.title!r} lists {term!r}, which is no defined term, as ISO_IR 100 is.",
                        dn,
                    )


@cache
def _device_types() -> set[str]:
    from pydicom.sr.codedict import Collection

    return {code.value for code in Collection("CID30").concepts.values()}


@rule("unknown-device-type", "warning")
def unknown_device_type(survey: Survey) -> Iterator[Hit]:
    """A device type is none of DICOM's codes."""
    for dn, device in survey.devices:
        for kind in device.types:
            if kind not in _device_types():
                yield Hit(
                    device.name,
                    f"Device {device.name!r} has the type {kind!r}, which is none of DICOM's codes "
                    f"(CT, MR, PT, "
                    "ARCHIVE, WSD...).",
                    dn,
                )


@rule("retired-cipher-suite", "warning")
def retired_cipher_suite(survey: Survey) -> Iterator[Hit]:
    """A cipher suite does not fit today's TLS profiles, B.12 and B.13."""
    for dn, device in survey.devices:
        for connection in device.connections:
            for suite in connection.tls_cipher_suites:
                if ciphers.exists(suite) and (objection := ciphers.objection(suite)):
                    yield Hit(
                        device.name,
                        f"In connection {connection.name!r} of {device.name!r}: {suite} {objection}.",
                        dn,
                    )


@rule("unknown-cipher-suite", "warning")
def unknown_cipher_suite(survey: Survey) -> Iterator[Hit]:
    """A cipher suite does not exist."""
    for dn, device in survey.devices:
        for connection in device.connections:
            for suite in connection.tls_cipher_suites:
                if not ciphers.exists(suite):
                    yield Hit(
                        device.name,
                        f"In connection {connection.name!r} of {device.name!r}: there is no cipher "
                        f"suite {suite}.",
                        dn,
                    )


def _is_local(host: str) -> bool:
    return is_loopback(host) or host.lower().startswith("localhost.") or host in ("0.0.0.0", "::")


@rule("loopback-host", "warning")
def loopback_host(survey: Survey) -> Iterator[Hit]:
    """A host is localhost or the like, which to any other machine that reads it means that machine."""
    # A device on another host shows that this is no site on one machine, wherever the directory is.
    others = (each.host for _, device in survey.devices for each in device.connections)
    if not (survey.is_shared or not all(map(_is_local, others))):
        return
    for dn, device in survey.devices:
        local = (each for each in device.connections if device.is_installed(each) and each.port)
        for host in dict.fromkeys(each.host for each in local if _is_local(each.host)):
            yield Hit(
                device.name,
                f"Device {device.name!r} has the host {host}, so other machines would call themselves.",
                dn,
            )


def _twice(survey: Survey, groups: dict[str, list[Machine]], what: str) -> Iterator[Hit]:
    for value, group in groups.items():
        users = ", ".join(sorted({f"{each.device!r} ({each.host})" for each in group}))
        yield Hit(
            value, f"The {what} {value} is used twice: {users}.", survey.layout.device(group[-1].device)
        )


@rule("duplicate-mac", "error")
def duplicate_mac(survey: Survey) -> Iterator[Hit]:
    """Installed devices, or several addresses, have one MAC address."""
    return _twice(survey, machines.sharing_macs(survey.machines), "MAC address")


@rule("duplicate-address", "error")
def duplicate_address(survey: Survey) -> Iterator[Hit]:
    """Different machines have one fixed address, or one host name."""
    yield from _twice(survey, machines.sharing_addresses(survey.machines), "fixed address")
    yield from _twice(survey, machines.sharing_names(survey.machines), "host name")
