import random
import socket
from collections import Counter, namedtuple

import dns.nameserver
import dns.resolver
import pytest

import dcmconf
from dcmconf.discovery.resolver import by_preference
from tests.support import bind, programs
from tests.support.bind import DOMAIN
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.servers import Server
from tests.support.sites import HOSPITAL, cli


def port_of(url):
    return int(url.rpartition(":")[2])


def srv(*ports, scheme="ldap", host="ns"):
    return "".join(f"_{scheme}._tcp SRV {priority} 1 {port} {host}\n" for priority, port in enumerate(ports))


def test_priority_comes_first_and_weight_shares_the_load():
    record = namedtuple("record", "priority weight")
    records, chance = [record(2, 1000), record(1, 30), record(1, 10), record(1, 0)], random.Random(1)
    orders = [by_preference(records, chance) for _ in range(4000)]
    first = Counter(order[0].weight for order in orders)
    assert (
        {order[-1].priority for order in orders} == {2}
        and 2.7 < first[30] / first[10] < 3.3
        and first[0] < 20
    )


def test_the_error_lists_what_was_tried_and_then_the_fallback_serves(stack, file_site):
    dead, silent = programs.free_port(), stack.enter_context(programs.silent_port())
    controller = port_of(stack.enter_context(plain_slapd(schemas=())).url)
    nameserver = stack.enter_context(
        bind.authoritative(
            "_ldaps._tcp SRV 0 0 0 .\n" + srv(dead, silent, controller) + "_ldap._tcp SRV 9 1 389 gone\n"
        )
    )
    where = ["--domain", DOMAIN, "--nameserver", nameserver, "--timeout", "1"]
    lines = cli("device", "list", *where, code=5).err.splitlines()
    assert "dcmconf init" in lines[0]
    assert [line.rpartition(": ")[2] for line in lines[1:]] == [
        "no server is listed",
        "connection refused",
        "timed out",
        "it holds no DICOM configuration",
        "its name is unknown",
    ]
    cli("device", "list", *where, "--fallback-url", file_site.url)


def test_a_password_goes_only_over_verified_tls_and_only_into_the_domain(stack):
    server = Server.make(stack, "--hostname", f"ns.{DOMAIN}")
    login = {**server.admin, "home": "elsewhere"}
    records = srv(server.port) + f"_ldap._tcp.branch SRV 0 1 {server.port} ns\n"
    nameserver = stack.enter_context(bind.authoritative(records))
    assert dcmconf.connect(domain=DOMAIN, nameserver=nameserver, **login)._store._found.session.encrypted
    with pytest.raises(dcmconf.UnreachableError, match="certificate failed the check"):
        dcmconf.connect(domain=DOMAIN, nameserver=nameserver, **{**login, "ca_cert": None})
    with pytest.raises(dcmconf.DeniedError, match=f"outside branch.{DOMAIN}; allow it with --trust-host"):
        dcmconf.connect(domain=f"branch.{DOMAIN}", nameserver=nameserver, **login)
    assert (
        dcmconf.connect(
            domain=f"branch.{DOMAIN}", nameserver=nameserver, trusted_hosts=[DOMAIN], **login
        ).devices()
        == []
    )


def test_a_long_lived_client_fails_over(start_server, stack):
    server = start_server(pattern="anonymous", load=HOSPITAL)
    first = stack.enter_context(Proxy(server.url))
    nameserver = stack.enter_context(bind.authoritative(srv(port_of(first.url), port_of(server.url))))
    directory = dcmconf.connect(domain=DOMAIN, nameserver=nameserver)
    assert port_of(directory.url) == port_of(first.url)
    first.go_down()
    assert directory.resolve("PACS").endpoints and port_of(directory.url) == port_of(server.url)


def test_require_dnssec_takes_only_answers_marked_authentic(start_server, stack):
    server = start_server(pattern="anonymous")
    primary, resolver = stack.enter_context(
        bind.validating(srv(port_of(server.url)) + "_dicom._tcp SRV 0 1 104 ns\n")
    )
    for command in (["device", "list"], ["discover"]):
        cli(*command, "--domain", DOMAIN, "--nameserver", resolver, "--require-dnssec")
        cli(*command, "--domain", DOMAIN, "--nameserver", primary)
        assert (
            "authentic"
            in cli(*command, "--domain", DOMAIN, "--nameserver", primary, "--require-dnssec", code=5).err
        )


@pytest.mark.parametrize("silently", [False, True])
def test_a_failed_query_for_ipv6_does_not_discard_the_ipv4_address(start_server, stack, silently):
    real = stack.enter_context(bind.authoritative(srv(port_of(start_server(pattern="anonymous").url))))
    nameserver = stack.enter_context(bind.failing_on("AAAA", real, silently=silently))
    cli("device", "list", "--domain", DOMAIN, "--nameserver", nameserver, "--timeout", 1)


def test_require_dnssec_also_holds_for_a_host_looked_up_at_the_machines_own_resolver(
    start_server, stack, monkeypatch
):
    url = f"ldap://ns.{DOMAIN}:{port_of(start_server(pattern='anonymous').url)}"
    monkeypatch.delenv("DCMCONF_NAMESERVER")
    monkeypatch.setattr(socket, "getaddrinfo", only_addresses(socket.getaddrinfo))
    for nameserver, code in zip(stack.enter_context(bind.validating("")), (5, 0), strict=True):
        configured = [dns.nameserver.Do53Nameserver("127.0.0.1", port_of(nameserver))]
        monkeypatch.setattr(
            dns.resolver.Resolver,
            "read_resolv_conf",
            lambda self, _, found=configured: setattr(self, "nameservers", found),
        )
        assert (
            "authentic" in cli("device", "list", "--url", url, "--require-dnssec", code=code).err
        ) == bool(code)


def only_addresses(look_up):
    def guarded(host, *arguments, **options):
        assert DOMAIN not in str(host), "the system's resolver was asked"
        return look_up(host, *arguments, **options)

    return guarded


def test_a_mistyped_password_goes_to_two_servers_at_most(stack):
    controller = stack.enter_context(plain_slapd(schemas=()))
    server = Server.make(stack)
    controllers = [stack.enter_context(Proxy(controller.url)) for _ in range(4)]
    directories = [stack.enter_context(Proxy(server.url)) for _ in range(3)]
    nameserver = stack.enter_context(
        bind.authoritative(srv(*(port_of(each.url) for each in controllers + directories)))
    )
    where = {"domain": DOMAIN, "nameserver": nameserver, "allow_cleartext": True, "home": "elsewhere"}
    assert dcmconf.connect(**where, **server.admin).devices() == []
    assert sum(each.binds for each in controllers) == 1
    for each in controllers + directories:
        each.heal()
    with pytest.raises(dcmconf.DeniedError, match="wrong password"):
        dcmconf.connect(**where, bind_dn=server.admin["bind_dn"], password="mistyped")
    assert sum(each.binds for each in controllers + directories) == 2
