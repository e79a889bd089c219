import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pydicom import dcmread
from pydicom.data import get_testdata_file

import dcmconf
from dcmconf.modality.negotiation import proposal
from tests.support import bind, programs
from tests.support.bind import DOMAIN
from tests.support.plain_slapd import plain_slapd
from tests.support.servers import Authority

CT_IMAGE = get_testdata_file("CT_small.dcm", download=False)
EXAMPLES = programs.REPOSITORY / "examples"


def test_a_modality_starts_from_its_serial_number_and_a_domain_and_again_in_an_outage(stack):
    programs.need_slapd()
    sink, controller = (
        stack.enter_context(programs.storescp("+uf")),
        stack.enter_context(plain_slapd(schemas=())),
    )

    def start():
        environment = {
            **os.environ,
            "DCMCONF_DOMAIN": DOMAIN,
            "DCMCONF_NAMESERVER": nameserver,
            "DCMCONF_TIMEOUT": "2",
        }
        done = subprocess.run(
            [sys.executable, EXAMPLES / "modality.py", "SN-1", "PACS", CT_IMAGE],
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.stdout.count("status 0") == 2, done.stderr
        return done.stdout.splitlines()[0]

    with contextlib.ExitStack() as services:
        server = services.enter_context(dcmconf.disposable_server(pattern="anonymous"))
        server.connect().provision("Archive", host=f"ns.{DOMAIN}", port=sink, title="PACS")
        server.connect().provision(
            "CT", host="ct", title="CT_01", serial_number="SN-1", profiles=["ct"], peers=["PACS"]
        )
        ports = [programs.free_port(), *(url.rpartition(":")[2] for url in (controller.url, server.url))]
        nameserver = services.enter_context(
            bind.authoritative("".join(f"_ldap._tcp SRV {n} 1 {port} ns\n" for n, port in enumerate(ports)))
        )
        assert start() == "I am CT_01, says the directory."
    assert start() == "I am CT_01, says the cache."
    assert len(list(Path("received").iterdir())) == 2


def test_endpoints_are_tried_in_order_and_a_failure_refreshes(file_site, stack):
    directory, dead = file_site.connect(), programs.free_port()
    directory.provision("Archive", host="127.0.0.1", port=dead, title="PACS")
    directory.provision("CT", host="ct", title="CT", peers=["PACS"])
    modality = stack.enter_context(dcmconf.Modality("CT", url=file_site.url))
    with (
        pytest.raises(dcmconf.UnreachableError, match=f"127.0.0.1:{dead}: no connection"),
        modality.associate("PACS"),
    ):
        pass
    directory.add_connection(
        "Archive", dcmconf.Connection(host="127.0.0.1", port=stack.enter_context(programs.storescp()))
    )
    with modality.associate("PACS") as association:
        assert association.send_c_echo().Status == 0
    assert association.is_released


def test_tls_is_used_where_the_connection_demands_it_with_the_directorys_trust_list(file_site, stack):
    authority, directory = Authority(), file_site.connect()
    (theirs, their_key), (ours, our_key) = authority.issue("pacs"), authority.issue("ct")
    port = stack.enter_context(programs.storescp("+tls", their_key, theirs, "+cf", authority.certificate))
    directory.provision("Archive", host="127.0.0.1", port=port, title="PACS", tls=True)
    directory.provision(
        "CT", host="127.0.0.1", port=programs.free_port(), tls=True, title="CT", peers=["PACS"]
    )
    directory.add_certificate("CT", ours.read_bytes(), authorized=True)
    modality = stack.enter_context(dcmconf.Modality("CT", url=file_site.url, certificate=ours, key=our_key))
    with pytest.raises(dcmconf.UnreachableError), modality.associate("PACS"):
        pass
    directory.add_certificate("CT", theirs.read_bytes(), authorized=True)
    modality.refresh()
    with modality.associate("PACS") as association:
        assert association.send_c_echo().Status == 0
    (endpoint,) = modality.listen(address="127.0.0.1")
    programs.run(
        "echoscu",
        "+tls",
        their_key,
        theirs,
        "+cf",
        authority.certificate,
        "-aec",
        "CT",
        endpoint.host,
        endpoint.port,
    )


def test_contexts_stay_within_the_limit(caplog):
    def ae(number):
        return dcmconf.NetworkAE(
            title="A", capabilities=[{"sop_class": f"1.2.{n}", "role": "SCU"} for n in range(number)]
        )

    assert [len(proposal(ae(number))[0]) for number in (3, 100, 200)] == [7, 128, 128]
    assert (
        len({each.abstract_syntax for each in proposal(ae(100))[0]}) == 101
        and "201 SOP classes" in caplog.text
    )


def test_a_device_registers_itself_once(site, directory):
    image = dcmread(CT_IMAGE)
    image.DeviceSerialNumber, image.SoftwareVersions = "SN 7", ["1.10", "b"]
    image.save_as("own.dcm")
    command = ["register", EXAMPLES / "modality-template.yaml", "own.dcm", "--host", "ct.example", "--json"]
    assert site.cli(*command).json["titles"] == ["CT_01"]
    device = directory.startup(serial="SN 7").device
    assert (device.name, device.manufacturer, device.station_name, device.software_versions) == (
        "RHAPSODE SN 7",
        "GE MEDICAL SYSTEMS",
        "CT01_OC0",
        ["1.10", "b"],
    )
    assert device.institutions == ["JFK IMAGING CENTER"] and b"CompressedSamples" not in directory.export()
    again = site.cli(*command).json
    assert (again["changes"], again["titles"]) == ([], ["CT_01"])
    assert "--serial" in site.cli("register", command[1], CT_IMAGE, code=1).err
    assert "DICOM file" in site.cli("register", command[1], command[1], code=1).err


def test_an_ae_with_tls_connections_only_calls_nobody_in_clear(file_site, stack):
    directory = file_site.connect()
    directory.provision(
        "Plain", host="127.0.0.1", port=stack.enter_context(programs.storescp()), title="PLAIN"
    )
    directory.provision("US", host="127.0.0.1", title="US", tls=True)
    assert directory.match("US", "PLAIN").problems == ["US has TLS connections only, and PLAIN offers none."]
    modality = stack.enter_context(dcmconf.Modality(title="US", url=file_site.url))
    with pytest.raises(dcmconf.UnreachableError) as refusal, modality.associate("PLAIN"):
        pass
    assert "TLS connections only" in refusal.value.problems[0]
