import json
from pathlib import Path

import pytest

from tests.support import programs
from tests.support.namespace import ADDRESS, Namespace
from tests.support.sites import write

BUS = """<busconfig><type>system</type><listen>unix:path=/run/dbus/system_bus_socket</listen>
<auth>EXTERNAL</auth><policy context="default">
<allow user="*"/><allow own="*"/>
<allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""


@pytest.fixture
def network(stack):
    """With Avahi on it. The namespace has only root, so the user avahi is made another name for that."""
    inside = stack.enter_context(Namespace())
    write("passwd", "root:x:0:0::/:/bin/sh\navahi:x:0:0::/:/bin/sh\n")
    write("group", "root:x:0:\navahi:x:0:\n")
    assert not inside.run(
        "sh", "-ec", "mkdir /run/dbus; mount --bind passwd /etc/passwd; mount --bind group /etc/group"
    ).stderr
    stack.enter_context(
        inside.running(programs.need("dbus-daemon"), "--nofork", f"--config-file={write('bus.conf', BUS)}")
    )
    programs.wait_for(
        lambda: inside.run("test", "-S", "/run/dbus/system_bus_socket").returncode == 0, "D-Bus"
    )
    configuration = write(
        "avahi.conf",
        "[server]\nhost-name=avahi-host\nallow-interfaces=lan\nuse-ipv6=no\n[wide-area]\nenable-wide-area=no\n",
    ).resolve()
    stack.enter_context(
        inside.running(
            programs.need("avahi-daemon"),
            "-f",
            configuration,
            "--no-drop-root",
            "--no-chroot",
            "--no-rlimits",
        )
    )
    programs.wait_for(lambda: "startup complete" in Path("avahi-daemon.log").read_text(), "Avahi")
    return inside


def test_avahi_sees_what_we_announce_until_we_stop(network, file_site):
    file_site.connect().provision("CT", host="192.0.2.7", port=104, title="CT 1.a", types=["CT"])

    def seen():
        return network.run(programs.need("avahi-browse"), "-rpt", "_dicom._tcp").stdout

    with network.running(*programs.DCMCONF, "announce", "CT", "--url", file_site.url) as announcer:
        found = programs.wait_for(lambda: (text := seen()).count("=;lan") and text, "the announcement")
        assert ";192.0.2.7;104;" in found and '"AET=CT 1.a"' in found and '"PrimaryDeviceType=CT"' in found
    assert announcer.returncode == 0
    programs.wait_for(lambda: not seen(), "the withdrawal")


def test_we_see_what_avahi_announces(network, stack):
    for name, service, *text in (
        ("Reading room", "_dicom._tcp", "aet=READ 1"),
        ("PLAIN", "_dicom-tls._tcp"),
        ("Web", "_dicomweb._tcp", "DICOMWebPath=rs"),
    ):
        stack.enter_context(
            network.running(
                programs.need("avahi-publish"), "-s", name, service, 4242, *text, log=f"{name}.log"
            )
        )
    programs.wait_for(
        lambda: all(
            "Established" in Path(f"{name}.log").read_text() for name in ("Reading room", "PLAIN", "Web")
        ),
        "Avahi to publish",
    )
    found = json.loads(network.run(*programs.DCMCONF, "discover", "--mdns", "--json").stdout)
    assert {(each["title"], each["service"], each["url"]) for each in found} == {
        ("READ 1", "dicom", None),
        ("PLAIN", "dicom-tls", None),
        ("Web", "dicomweb", "http://avahi-host.local:4242/rs"),
    }
    assert all(ADDRESS in each["addresses"] for each in found)
