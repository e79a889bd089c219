"""Annexes F and G with real servers, in a network of the test's own."""

import json
import os
import re
import sys
from pathlib import Path

import pytest

from tests.support import programs
from tests.support.bind import DOMAIN
from tests.support.namespace import ADDRESS, Namespace
from tests.support.sites import cli, write

pytestmark = pytest.mark.slow
MAC, SCANNER = "02:00:5e:00:53:07", "192.0.2.77"
ECHO = """import dcmconf
with dcmconf.Modality(this_machine=True) as modality, modality.associate("PACS") as association:
    print(modality.config.device.name, modality.config.time_servers, association.send_c_echo().Status)"""
# The scanner's own network stack and name, behind the far end of the cable.
PLUG_IN = f"""set -e
mkdir -p /run/netns && ip netns add scanner
ip link set far down && ip link set far address {MAC} netns scanner
ip -n scanner link set far up && ip -n scanner link set lo up"""
CONFIGURE = """#!/bin/sh
[ "$reason" != BOUND ] || ip address add "$new_ip_address/$new_subnet_mask" dev "$interface"
"""


def test_a_machine_that_knows_only_its_mac_gets_its_lease_configuration_and_time(stack):
    programs.need_slapd()
    network, here = stack.enter_context(Namespace(real_root=True)), Path.cwd()

    def run(*command, **options):
        done = network.run(*command, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def admin(*arguments):
        return run(*programs.DCMCONF, *arguments)

    def scanner(*command):
        """With no settings, and a resolver that knows nothing."""
        bare = {
            "PATH": os.environ["PATH"],
            "DCMCONF_HOME": str(here / "scanner"),
            "DCMCONF_LEASE_FILE": str(leases),
        }
        return run("ip", "netns", "exec", "scanner", *command, env=bare)

    run("sh", "-c", PLUG_IN)
    run("mount", "--bind", write("resolv.conf", "").resolve(), "/etc/resolv.conf")
    cli(
        "server",
        "init",
        "ldap",
        "--pattern",
        "anonymous",
        "--listen",
        ADDRESS,
        "--port",
        389,
        "--hostname",
        f"ns.{DOMAIN}",
    )
    admin("server", "start", "ldap")
    stack.callback(admin, "server", "stop", "ldap")
    admin(
        "site",
        "set",
        "--dns-domain",
        DOMAIN,
        "--dns-server",
        ADDRESS,
        "--time-server",
        ADDRESS,
        "--subnet",
        "192.0.2.0/24",
    )
    admin("device", "add", "Archive", "--host", ADDRESS, "--port", 104, "--aet", "PACS")
    admin(
        "device",
        "add",
        'CT "\u00e4"',
        "--host",
        f"ct.{DOMAIN}",
        "--ip",
        SCANNER,
        "--mac",
        MAC,
        "--aet",
        "CT",
        "--peer",
        "PACS",
    )
    write(
        "zone",
        admin(
            "dns",
            "zone",
            "--domain",
            DOMAIN,
            "--hosts",
            "--primary",
            ADDRESS,
            "--server",
            f"ldap://{ADDRESS}",
        ),
    )
    write("reverse", f"$TTL 60\n@ SOA ns. h. 1 60 60 60 60\n@ NS ns.\n77 PTR ct.{DOMAIN}.\n")
    zones = "".join(
        f'zone "{name}" {{ type primary; file "{file}"; }};'
        for name, file in ((DOMAIN, "zone"), ("2.0.192.in-addr.arpa", "reverse"))
    )
    options = f'directory "{here}"; pid-file none; session-keyfile none;'
    options += " recursion no; dnssec-validation no; notify no;"
    write("named.conf", f"options {{ {options} }}; controls {{ }}; {zones}")
    stack.enter_context(network.running(programs.need("named"), "-g", "-n", "1", "-c", here / "named.conf"))
    stack.enter_context(network.running(programs.need("storescp"), 104))
    programs.wait_for(lambda: network.listens(53) and network.listens(104), "the servers")
    (script := write("configure", CONFIGURE).resolve()).chmod(0o700)
    for folder in ("/run/kea", "/var/lib/kea"):
        run("sh", "-c", 'mkdir -p "$0" && mount -t tmpfs none "$0"', folder)
    servers = {
        "kea": [programs.need("kea-dhcp4"), "-c", here / "kea"],
        "dnsmasq": [
            programs.need("dnsmasq"),
            "-d",
            "--port=0",
            "--leasefile-ro",
            f"--conf-file={here / 'dnsmasq'}",
        ],
    }
    for kind, command in servers.items():
        admin("export", "--format", kind, "-o", kind)
        leases = write(f"{kind}.leases", "").resolve()
        scanner("ip", "address", "flush", "dev", "far")
        with network.running(*command, log=f"{kind}.log"):
            programs.wait_for(
                lambda kind=kind: re.search("DHCP4_STARTED|static leases", Path(f"{kind}.log").read_text()),
                kind,
            )
            client = [programs.need("dhclient"), "-d", "-1", "-sf", script, "-lf", leases, "--no-pid", "far"]
            with network.running("ip", "netns", "exec", "scanner", *client):
                programs.wait_for(lambda leases=leases: "expire" in leases.read_text(), "a lease")
        assert all(
            each in leases.read_text() for each in (SCANNER, f"ntp-servers {ADDRESS}", 'host-name "ct"')
        )
        assert scanner(sys.executable, "-c", ECHO) == f"CT \"\u00e4\" ['{ADDRESS}'] 0\n"

    admin("export", "--format", "chrony", "-o", "site.sources")
    chronyd = [programs.need("chronyd"), "-x", "-u", "root"]
    write("chrony.conf", f"local stratum 3\nallow\ncmdport 0\npidfile {here}/chrony.pid\n")
    stack.enter_context(network.running(*chronyd, "-d", "-f", here / "chrony.conf"))
    asking = network.run(
        "ip", "netns", "exec", "scanner", *chronyd, "-Q", "-t", "20", "-f", here / "site.sources"
    )
    assert "System clock wrong by" in asking.stderr, asking.stderr
    doctor = [*programs.DCMCONF, "doctor", 'CT "\u00e4"', "--json", "--nameserver", ADDRESS]
    for shift, clock in (([], "ok"), ([programs.need("faketime"), "-f", "+5"], "warning")):
        found = json.loads(scanner(*shift, *doctor))
        assert [each["status"] for each in found if each["step"] in ("clock", "host")] == [clock, "ok", "ok"]
    assert re.search(r"is (5\.0|4\.9)\d+ s ahead", str(found))
