"""Any LDAP client may have written what a writer reads, and an LDIF file may hold anything."""

import base64
import re

import pytest

import dcmconf
from dcmconf.formats import catalog
from tests.support.sites import DEVICES, device_ldif, write

HOSTILE = [
    "h, 1)\nINJECTED = (PACS, evil, 104)\n#",
    "h\rINJECTED",
    "h\x00\x1b[2J\x85\u2028INJECTED",
    '=1+1"${HOME}',
]
QUOTING = ("xlsx", "csv", "tsv", "yaml", "json")  # These have their own way with a value of several lines.
WRITERS = [name for name in catalog.FORMATS if name not in QUOTING]


def encoded(attribute, text):
    return f"{attribute}:: {base64.b64encode(text.encode()).decode()}"


@pytest.mark.parametrize("text", HOSTILE)
@pytest.mark.parametrize("place", ["host", "title", "name", "peer", "description", "type", "path"])
def test_no_value_starts_a_line_of_its_own_in_any_output(file_site, place, text):
    ldif = device_ldif(
        "Evil",
        "EVIL",
        ae="dicomPreferredCalledAETitle: PACS\n",
        device="dicomDescription: x\ndicomPrimaryDeviceType: CT\n",
        connection="dcmconfWebPath: /\n" if place == "path" else "",
    )
    line = {
        "host": "dicomHostname: h.example",
        "title": "dicomAETitle: EVIL",
        "name": "dicomInstalled: TRUE",
        "peer": "dicomPreferredCalledAETitle: PACS",
        "description": "dicomDescription: x",
        "type": "dicomPrimaryDeviceType: CT",
        "path": "dcmconfWebPath: /",
    }[place]
    if place in ("name", "title"):
        escaped = "".join(f"\\{byte:02X}" for byte in text.encode())
        ldif = ldif.replace("dicomAETitle: EVIL\n", "").replace(
            {"name": "=Evil", "title": "=EVIL"}[place], f"={escaped}"
        )
    else:
        ldif = ldif.replace(line, encoded(line.partition(":")[0], text))
    file_site.force(
        ldif + device_ldif("Archive", "PACS", host="archive", ae="dicomPreferredCalledAETitle: EVIL\n")
    )
    commands = [
        *(["export", "--format", kind, "--aet", "PACS", "-o", "-"] for kind in WRITERS),
        *(["export"], ["resolve", "EVIL"], ["ae", "list"], ["device", "list"], ["aet", "list"], ["check"]),
        *(["startup", "Archive"], ["startup", "Archive", "--format", "env"], ["impact", "PACS"]),
        ["dns", "zone", "--domain", "example.org"],
        ["match", "PACS", "EVIL"],
    ]
    for command in commands:
        outcome = file_site.cli(*command, code=None)
        assert outcome.code != 2 and not re.search("(^|[\r\n\x85\u2028]) *INJECTED|\x1b", outcome.out), (
            command
        )
    assert "PACS" in file_site.cli("export", "--format", "dcmqrscp").out
    for kind in QUOTING:
        outcome = file_site.cli("export", "-o", f"site.{kind}", code=None)
        assert outcome.code == 0 or "A workbook cannot hold the control character" in outcome.err


@pytest.mark.parametrize(
    ("ldif", "cause"),
    [
        (device_ldif("N" * 129, "A"), "limit of 128 bytes"),
        (device_ldif("A\\0AB", "A"), "control character"),
        (device_ldif("A", "A").replace("cn=dicom", f"cn={'c' * 129}"), "limit of 128 bytes"),
        (device_ldif("A", "A", device=f"dicomDescription: {'x' * 10_001}\n"), "limit is 10000"),
        (device_ldif("A", "A", device=encoded("dicomDescription", "a\0b") + "\n"), "NUL"),
        (
            device_ldif("A", "A").replace("dicomHostname: h.example", encoded("dicomHostname", "a\nb")),
            "control character",
        ),
        (
            f"dn: dicomDeviceName=Old,{DEVICES}\nchangetype: modrdn\n"
            f"newrdn: dicomDeviceName={'N' * 129}\ndeleteoldrdn: 1\n",
            "limit of 128 bytes",
        ),
        (
            f"dn: dicomAETitle=OLD,dicomDeviceName=Old,{DEVICES}\nchangetype: modrdn\n"
            f"newrdn: dicomAETitle={'T' * 17}\ndeleteoldrdn: 1\n",
            "limit is 16",
        ),
    ],
    ids=range(8),
)
def test_an_ldif_file_is_held_to_the_limits_on_names_and_text(directory, ldif, cause):
    directory.provision("Old", host="old", title="OLD")
    with pytest.raises(dcmconf.InvalidInputError, match=rf"a\.ldif, line \d+.*{cause}"):
        directory.import_file(write("a.ldif", ldif))
