"""DCMTK: the host table of dcmqrscp, and association profiles for storescp and storescu."""

import re

from dcmconf.errors import InvalidInputError
from dcmconf.formats.exporting import Export
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.formats.peer_lists import symbolic_names
from dcmconf.formats.source import Source
from dcmconf.model import answers, profiles, uids, values
from dcmconf.model.answers import Endpoint
from dcmconf.model.contexts import MAX_CONTEXTS, by_importance, proposed

_AWKWARD = re.compile(r"""[^!-~]|[=,"'()#]""")  # dcmqrscp's parser splits at these, or takes them for quotes.


def _plain(endpoints: list[Endpoint]) -> list[Endpoint]:
    return [endpoint for endpoint in endpoints if not endpoint.tls and ":" not in endpoint.host]


def read_host_table(source: Source) -> Listing:
    """The peers of the HostTable, and those that rows of the AETable spell out."""
    table, seen, own = None, False, list[str]()
    listing = Listing(
        could_list=lambda title, endpoints: (
            bool(_plain(endpoints)) and not _AWKWARD.search(title) and title not in own
        )
    )
    for number, line in enumerate(source.text().split("\n"), 1):
        line, place = line.partition("#")[0].strip(), source.at(number)
        try:
            if marker := re.fullmatch(r"(Host|AE)Table\s+(BEGIN|END)", line, re.IGNORECASE):
                if table == "host" and marker[1].lower() != table:
                    break
                table = marker[1].lower() if marker[2].upper() == "BEGIN" else None
                seen = True
            elif line and table == "host":
                _host_row(listing, place, line)
            elif line and table:
                own.append(line.split()[0].strip("\"'"))
                peers = re.findall(r"\(([^()]*)\)", line)  # The quota is one of them, with two parts.
                listing.rows += [_peer(place, None, peer) for peer in peers if peer.count(",") > 1]
        except InvalidInputError as error:
            listing.problems.append(f"{place}: {error}")
    if table == "host":
        raise InvalidInputError(f"{source.name} has no 'HostTable END'.")
    if not seen:
        raise InvalidInputError(f"{source.name} has neither a HostTable nor an AETable, as dcmqrscp's would.")
    listing.note_own(source.name, own)
    return listing


def _host_row(listing: Listing, place: str, line: str) -> None:
    name, equals, rest = (part.strip() for part in line.partition("="))
    if not equals or re.search(r"[()]", re.sub(r"\([^()]*\)", "", rest)):
        raise InvalidInputError("Expected 'name = (title, host, port)'.")
    listing.rows += [_peer(place, name, peer) for peer in re.findall(r"\(([^()]*)\)", rest)]
    if re.sub(r"\([^()]*\)|[\s,]", "", rest):
        listing.notes.append(f"{place}: the group {name!r} is not imported; its members are.")


def _peer(place: str, name: str | None, text: str) -> Row:
    parts = [part.strip().strip("\"'") for part in text.split(",")]
    if len(parts) != 3:
        raise InvalidInputError(f"Expected (title, host, port), found ({text[:60]}).")
    address = Address(values.parse_host(parts[1]), values.parse_port(parts[2]), False)
    return Row(
        place,
        values.parse_title(parts[0]),
        [address],
        label=values.parse_name(parts[0] if name is None else name),
    )


def write_host_table(export: Export) -> bytes:
    """The host table; for an AE of one's own, a whole configuration around it."""
    peers = []
    for party, endpoints in export.acceptors():
        plain = _plain(endpoints)
        if _AWKWARD.search(party.ae.title):
            export.notes.append(f"Left out AE {party.ae.title!r}: dcmqrscp cannot read such a title.")
        elif not plain:
            export.notes.append(
                f"Left out AE {party.ae.title!r}: the host table can express neither TLS nor IPv6."
            )
        else:
            peers.append((party.ae.title, export.first_endpoint(party, plain)))
    names = symbolic_names([title for title, _ in peers], "_")
    table = [
        f"{name.lower()} = ({title}, {endpoint.host}, {endpoint.port})"
        for name, (title, endpoint) in zip(names, peers, strict=True)
    ]
    lines = ["HostTable BEGIN", *table, "HostTable END"]
    if export.own:
        title = export.own.ae.title
        ports = [endpoint.port for endpoint in answers.resolve(*export.own).endpoints if not endpoint.tls]
        if _AWKWARD.search(title) or not ports:
            raise InvalidInputError(
                f"dcmqrscp cannot be AE {title!r}: "
                "it needs a port without TLS, and a title without spaces or punctuation."
            )
        lines = [
            f"NetworkTCPPort = {ports[0]}",
            "MaxPDUSize = 16384",
            "MaxAssociations = 16",
            "",
            *lines,
            "",
            "VendorTable BEGIN",
            "VendorTable END",
            "",
            "# Stores in the folder that it is started in, and accepts any calling AE.",
            "AETable BEGIN",
            f"{title} . RW (500, 1024mb) ANY",
            "AETable END",
        ]
    return "\n".join([*lines, ""]).encode()


def _profile(export: Export, role: str) -> bytes:
    ae = export.require_own().ae
    capabilities = profiles.combine(each for each in ae.capabilities if each.role == role)
    if not capabilities:
        raise InvalidInputError(f"AE {ae.title!r} has no capabilities as {role}.")
    offered = {each.sop_class: tuple(each.transfer_syntaxes) for each in capabilities}
    ranked = by_importance(offered)
    if left := [uids.name(uid) for uid in ranked[MAX_CONTEXTS:]]:
        export.notes.append(f"A profile has room for {MAX_CONTEXTS} contexts. Left out: {'; '.join(left)}.")
    contexts = proposed(offered) if role == "SCU" else [(uid, offered[uid]) for uid in ranked[:MAX_CONTEXTS]]
    if role == "SCU" and len(contexts) == MAX_CONTEXTS < sum(map(len, offered.values())):
        export.notes.append(
            f"A profile has room for {MAX_CONTEXTS} contexts, so some transfer syntaxes share one; "
            "the peer accepts only one of those."
        )
    groups = {
        syntaxes: f"Syntaxes{number}"
        for number, syntaxes in enumerate(dict.fromkeys(each for _, each in contexts), 1)
    }
    lines = [f"# Use with: store{role.lower()} --config-file FILE Default", "[[TransferSyntaxes]]"]
    for syntaxes, name in groups.items():
        lines += [
            f"[{name}]",
            *(f"TransferSyntax{number} = {values.parse_uid(uid)}" for number, uid in enumerate(syntaxes, 1)),
        ]
    lines += ["", "[[PresentationContexts]]", "[Contexts]"]
    for number, (sop_class, syntaxes) in enumerate(contexts, 1):
        lines += [
            f"# {uids.name(values.parse_uid(sop_class))}",
            f"PresentationContext{number} = {sop_class}\\{groups[syntaxes]}",
        ]
    return "\n".join(
        [*lines, "", "[[Profiles]]", "[Default]", "PresentationContexts = Contexts", ""]
    ).encode()


def write_storescp(export: Export) -> bytes:
    return _profile(export, "SCP")


def write_storescu(export: Export) -> bytes:
    return _profile(export, "SCU")
