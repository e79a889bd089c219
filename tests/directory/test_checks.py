from pathlib import Path

import pytest

import dcmconf
from dcmconf.directory.checks import RULES
from dcmconf.tree.staging import UNFINISHED
from tests.support import programs
from tests.support.servers import Authority
from tests.support.sites import DEVICES, HOSPITAL, REGISTRY, ROOT, cli, device_ldif, write

A = f"dicomDeviceName=A,{DEVICES}"
PEER = "dicomPreferredCalledAETitle: B\n"
CAPABILITY = (
    f"dn: cn=c,dicomAETitle=A,{A}\nobjectClass: dicomTransferCapability\ndicomSOPClass: "
    "1.2.03\ndicomTransferRole: SCU\ndicomTransferSyntax: 1.2\n"
)
APPLICATION = f"dn: dcmWebAppName=W,{A}\nobjectClass: dcmWebApp\ndcmWebAppName: W\n\n"
WITH_APPLICATION = device_ldif("A", "A", device="objectClass: dcmDevice\n") + APPLICATION
NAMES = f"cn=Unique Web Application Names Registry,{ROOT}"
REGISTERED = (
    f"dn: {NAMES}\nobjectClass: dcmUniqueWebAppNamesRegistryRoot\n\n"
    f"dn: dcmWebAppName=W,{NAMES}\nobjectClass: dcmUniqueWebAppName\ndcmWebAppName: W\n\n"
)
FAULTS = {
    "duplicate-title": device_ldif("A", "A") + device_ldif("B", "A", host="b", register=False),
    "unregistered-title": device_ldif("A", "A", register=False),
    "dangling-connection": device_ldif("A", "A", reference=f"cn=gone,{A}"),
    "foreign-connection": device_ldif("A", "A") + device_ldif("B", "B", host="b", reference=f"cn=dicom,{A}"),
    "bad-title": device_ldif("A", "X" * 17),
    "bad-uid": device_ldif("A", "A") + CAPABILITY,
    "bad-port": device_ldif("A", "A", port="70000"),
    "bad-value": device_ldif("A", "A", ae="dicomInstalled: maybe\n"),
    "bad-host": device_ldif("A", "A", host="ask IT"),
    "broken-tree": CAPABILITY.replace("03", "3"),
    "unfinished-write": device_ldif("A", "A", device=f"dicomDescription: {UNFINISHED}\n"),
    "device-without-ae": f"dn: {A}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n",
    "device-without-connection": f"dn: {A}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n",
    "ae-without-capability": device_ldif("A", "A"),
    "unused-reservation": f"dn: dicomAETitle=A,{REGISTRY}\nobjectClass: dicomUniqueAETitle\n",
    "title-case-clash": device_ldif("A", "CT") + device_ldif("B", "ct", host="b"),
    "default-title": device_ldif("A", "STORESCP"),
    "title-pattern": device_ldif("A", "A 1"),
    "peer-missing": device_ldif("A", "A", ae=PEER),
    "peer-not-installed": device_ldif("A", "A", ae=PEER)
    + device_ldif("B", "B", host="b", ae="dicomInstalled: FALSE\n"),
    "peer-not-accepting": device_ldif("A", "A", ae=PEER)
    + device_ldif("B", "B", host="b").replace("Acceptor: TRUE", "Acceptor: FALSE"),
    "acceptor-without-port": device_ldif("A", "A", port=""),
    "shared-address": device_ldif("A", "A") + device_ldif("B", "B", host="H.example"),
    "duplicate-serial": "".join(
        device_ldif(name, name, host=name, device="dicomDeviceSerialNumber: 1\n") for name in "AB"
    ),
    "unknown-character-set": device_ldif("A", "A", ae="dicomSupportedCharacterSet: UTF-8\n"),
    "unknown-device-type": device_ldif("A", "A", device="dicomPrimaryDeviceType: MRI\n"),
    "retired-cipher-suite": device_ldif(
        "A", "A", connection="dicomTLSCipherSuite: TLS_RSA_WITH_AES_128_CBC_SHA\n"
    ),
    "unknown-cipher-suite": device_ldif(
        "A", "A", connection="dicomTLSCipherSuite: TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA256\n"
    ),
    "loopback-host": device_ldif("A", "A") + device_ldif("B", "B", host="localhost"),
    "duplicate-mac": "".join(
        device_ldif(name, name, host=name, connection="dcmconfMacAddress: 00:00:5e:00:53:01\n")
        for name in "AB"
    ),
    "duplicate-address": "".join(
        device_ldif(name, name, host=name, connection="dcmconfFixedAddress: 10.0.0.1\n") for name in "AB"
    ),
    "dcm4che-name": device_ldif("PET/CT", "A"),
    "certificate-dangling": device_ldif("A", "A", device=f"dicomThisNodeCertificateReference: cn=gone,{A}\n"),
    "dangling-reference": device_ldif("A", "A", ae="dcmFwdMppsDestination: B\n"),
    "unknown-reference": device_ldif("A", "A", ae="dcmAcceptedCallingAETitle: B\n"),
    "non-dicom-connection": device_ldif("A", "A", port="", connection="dcmProtocol: HL7\n").replace(
        "Acceptor: TRUE", "Acceptor: FALSE"
    ),
    "unregistered-name": WITH_APPLICATION,
    "unused-name": device_ldif("A", "A") + REGISTERED,
    "duplicate-name": WITH_APPLICATION
    + REGISTERED
    + device_ldif("B", "B", host="b")
    + APPLICATION.replace("Name=A,", "Name=B,"),
}
OF_A_WHOLE_SITE = {"dangling-reference", "unknown-reference", "unregistered-name", "unused-name"}
BARE = {"ae-without-capability", "device-without-ae", "device-without-connection"}


def test_every_rule_is_tested():
    assert RULES.keys() - FAULTS.keys() == {
        "certificate-expired",
        "certificate-expiring",
        "certificate-weak",
        "pending-write",
    }


@pytest.mark.parametrize("rule", FAULTS)
def test_each_fault_is_found_by_its_rule_alone_in_a_file_and_in_a_directory(file_site, rule):
    file_site.force(FAULTS[rule])
    pattern = r"\w+"
    text = file_site.export() if rule in OF_A_WHOLE_SITE else FAULTS[rule]
    for findings in (
        dcmconf.check_file(write("a.ldif", text), title_pattern=pattern),
        file_site.connect().check(title_pattern=pattern),
    ):
        found = {each.rule for each in findings}
        assert rule in found and found <= {rule, *BARE}


def test_the_example_is_clean(hospital):
    assert hospital.check() == dcmconf.check_file(HOSPITAL) == []


def test_certificates_that_expire_are_found(hospital):
    authority = Authority()
    for name, days in (("old", -2), ("soon", 10), ("fine", 100)):
        hospital.add_certificate("RIS", authority.issue(name, days=days)[0].read_bytes())
    assert [(each.rule, each.message.split("'")[1]) for each in hospital.check()] == [
        ("certificate-expired", "CN=old"),
        ("certificate-expiring", "CN=soon"),
    ]


def test_a_short_key_is_found_and_loopback_on_one_machine_is_not(file_site):
    directory = file_site.connect()
    directory.provision("A", host="localhost", port=104, title="A")
    programs.run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:1024",
        "-nodes",
        "-subj",
        "/CN=old",
        "-days",
        99,
        "-keyout",
        "key",
        "-out",
        "old.pem",
    )
    directory.add_certificate("A", Path("old.pem").read_bytes())
    assert [each.rule for each in directory.check()] == ["certificate-weak"]


def test_findings_in_a_file_have_their_line_and_set_the_exit_code():
    path = write("a.yaml", "devices:\n- {name: A, host: a, aet: X}\n- {name: B, host: b, aet: X}\n")
    assert cli("check", path, code=1).out.startswith(
        "a.yaml, line 3: error: AE title 'X' is used by 'A', 'B'. [duplicate-title]"
    )
    assert (
        cli("check", write("a.ldif", "dn: cn=a\ncn:: !\n"), "--json", code=1).json[0]["rule"] == "unreadable"
    )


def test_rules_and_single_findings_can_be_silenced(file_site):
    for title in "AB":
        file_site.cli("aet", "reserve", title)
    assert [
        each["subject"]
        for each in file_site.cli(
            "check", "--json", "--strict", "--ignore", "unused-reservation:A", code=1
        ).json
    ] == ["B"]
    assert file_site.cli("check", "--json", "--ignore", "unused-reservation").json == []
    assert "no rule 'typo'" in file_site.cli("check", "--ignore", "typo", code=1).err


def test_fix_makes_the_repairs_with_one_right_answer_and_can_be_undone(site, directory):
    site.force(
        device_ldif("A", "A", register=False)
        + device_ldif("B", "B", host="b", reference=f"cn=dicom,{A}")
        + device_ldif("C", "C", host="c", reference=f"cn=gone,{A}")
    )
    before = directory.export()
    site.cli("check", "--fix", "--dry-run")
    assert directory.export() == before
    site.cli("check", "--fix", code=1)
    assert [(each.rule, each.subject) for each in directory.check() if each.severity == "error"] == [
        ("dangling-connection", "C")
    ]
    directory.undo()
    assert directory.export() == before
