"""The TCP flows that the routes need, as a table for whoever keeps the firewall."""

from collections.abc import Iterator

from dcmconf.formats import sheet
from dcmconf.formats.exporting import Export
from dcmconf.model import answers, links, routes
from dcmconf.model.links import Party
from dcmconf.model.objects import Connection
from dcmconf.model.values import NO_FIXED_HOST, squeeze

_CALL_BACKS = {"commitment": "commitment report", "retrieve": "C-MOVE images"}
_HEADINGS: list[str | int] = ["source", "destination", "port", "service", "calling", "called", "tls"]


def _address(party: Party, host: str) -> str:
    same = (each.ip for each in party.device.connections if each.host.lower() == host.lower())
    return next(filter(None, same), "DHCP" if host == NO_FIXED_HOST else host)


def _connections(party: Party) -> list[Connection]:
    return [each for each in party.device.connections_of(party.ae) if party.device.is_installed(each)]


def _flows(source: Party, target: Party, service: str) -> Iterator[tuple[str | int, ...]]:
    is_tls_only = answers.is_tls_only(*source)
    for origin in _connections(source):
        for each in answers.endpoints_of(*target)[0]:
            if each.tls or not is_tls_only:
                ends = _address(source, origin.host), _address(target, each.host)
                yield *ends, each.port, service, source.ae.title, target.ae.title, "yes" if each.tls else "no"


def _services(caller: Party, callee: Party) -> list[str]:
    """Those of the route; else those that the one uses and the other provides."""
    titles = set(map(squeeze, [callee.ae.title, *callee.ae.aliases]))
    if named := [
        one for title, each in caller.ae.services.items() if squeeze(title) in titles for one in each
    ]:
        return named
    provided = {each.sop_class for each in callee.ae.capabilities if each.role == "SCP"}
    used = (each.sop_class for each in caller.ae.capabilities if each.role == "SCU")
    return sorted({routes.service_of(uid) for uid in used if uid in provided} - {"verification"})


def _moves(party: Party) -> bool:
    """Unless it is known to retrieve by C-GET alone."""
    used = [
        each.sop_class for each in party.ae.capabilities if routes.service_of(each.sop_class) == "retrieve"
    ]
    return not (used and all(map(routes.is_get, used)))


def write(export: Export) -> bytes:
    known, chosen = links.parties(export.everyone), {each.name for each in export.devices}
    rows: dict[tuple[str | int, ...], None] = {}
    unsaid = 0
    for link in export.links:
        caller, callee = known.get(squeeze(link.calling)), known.get(squeeze(link.called))
        if chosen.isdisjoint([link.calling_device, link.called_device]) or (
            caller and not caller.device.is_installed(caller.ae)
        ):
            continue
        if link.problem or not (caller and callee):
            export.notes.append(f"Left out the route from {link.calling!r} to {link.problem}.")
            continue
        unsaid += not (services := _services(caller, callee))
        for service in services or ["dicom"]:
            rows |= dict.fromkeys(_flows(caller, callee, service))
            if service in _CALL_BACKS and (service != "retrieve" or _moves(caller)):
                rows |= (back := dict.fromkeys(_flows(callee, caller, _CALL_BACKS[service])))
                if not back:
                    export.notes.append(f"{link.called!r} cannot call {link.calling!r} back for {service}.")
    if unsaid:
        export.notes.append(
            f"For {unsaid} of the routes no service is known, so their call-backs may be missing."
        )
    # Such a table is often fed to a script line by line, and any LDAP client may have written the values.
    sound = [list(row) for row in rows if all(str(cell).isprintable() for cell in row)]
    if len(sound) < len(rows):
        export.notes.append(
            "Left out flows whose host or title has a control character. See 'dcmconf check'."
        )
    return sheet.write_csv([_HEADINGS, *sound])
