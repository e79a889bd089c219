"""BIND on a loopback port."""

import contextlib
import socket
import tempfile
import threading
from pathlib import Path

import dns.exception
import dns.message
import dns.query
import dns.rcode

from tests.support import programs

DOMAIN = "examplehospital.org"
_HEAD = f"$TTL 60\n$ORIGIN {DOMAIN}.\n@ SOA ns hostmaster 1 60 60 60 60\n@ NS ns\nns A 127.0.0.1\n"


def _answers(port):
    with contextlib.suppress(dns.exception.Timeout, OSError):
        return dns.query.udp(dns.message.make_query(DOMAIN, "SOA"), "127.0.0.1", 0.3, port).answer


@contextlib.contextmanager
def _named(folder, options, rest):
    port = programs.free_port()
    (folder / "named.conf").write_text(
        "options "
        f'{{ directory "{folder}"; listen-on port {port} {{ 127.0.0.1; }};'
        f" listen-on-v6 {{ none; }}; pid-file none;"
        f" session-keyfile none; notify no; {options} }};\ncontrols {{ }};\n{rest}"
    )
    with programs.running([programs.need("named"), "-g", "-n", "1", "-c", folder / "named.conf"], port):
        programs.wait_for(lambda: _answers(port), "the zone to load")
        yield f"127.0.0.1:{port}"


def tsig_key(path):
    Path(path).write_text(programs.run("tsig-keygen", "dcmconf").stdout)
    return Path(path).resolve()


@contextlib.contextmanager
def authoritative(records="", key=None, sign=None):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "zone").write_text(_HEAD + records + "\n")
        name = sign(folder) if sign else "zone"
        updates = "allow-update { key dcmconf; };" if key else ""
        zone = (
            f'{key.read_text() if key else ""}\nzone "{DOMAIN}" {{ type primary; file "{name}"; {updates} }};'
        )
        with _named(folder, "recursion no; dnssec-validation no; max-records-per-type 0;", zone) as address:
            yield address


@contextlib.contextmanager
def validating(records):
    """The addresses of a signed zone's server, and of a resolver that trusts its key."""
    anchor = []

    def sign(folder):
        name = programs.run(
            "dnssec-keygen", "-q", "-a", "ECDSAP256SHA256", "-f", "KSK", DOMAIN, cwd=folder
        ).stdout.strip()
        anchor.append("".join((folder / f"{name}.key").read_text().splitlines()[-1].split()[6:]))
        programs.run("dnssec-signzone", "-S", "-z", "-o", DOMAIN, "zone", cwd=folder)
        return "zone.signed"

    with authoritative(records, sign=sign) as primary, tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # Root hints of our own, so that it has no address beyond this machine to ask.
        (folder / "hints").write_text(". 3600 NS root.invalid.\nroot.invalid. 3600 A 127.0.0.1\n")
        options = (
            "recursion yes; dnssec-validation yes; forward only; "
            f"forwarders {{ 127.0.0.1 port {primary.partition(':')[2]}; }};"
        )
        rest = (
            f'zone "." {{ type hint; file "hints"; }};\ntrust-anchors '
            f'{{ {DOMAIN}. static-key 257 3 13 "{anchor[0]}"; }};'
        )
        with _named(folder, options, rest) as resolver:
            yield primary, resolver


@contextlib.contextmanager
def failing_on(kind, nameserver, *, silently=False):
    """Passes queries on to a real name server, but for those of one kind."""

    def serve():
        with contextlib.suppress(OSError):
            while (received := listener.recvfrom(4096))[0]:
                query = dns.message.from_wire(received[0])
                if query.question[0].rdtype.name != kind:
                    reply = dns.query.udp(query, "127.0.0.1", 5, int(nameserver.partition(":")[2]))
                elif silently:
                    continue
                else:
                    (reply := dns.message.make_response(query)).set_rcode(dns.rcode.SERVFAIL)
                listener.sendto(reply.to_wire(), received[1])

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", programs.free_port()))
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
