"""The node lists of viewers and small archives, and Orthanc's as people keep it."""

import json
import plistlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcmconf
from dcmconf import InvalidInputError
from dcmconf.formats import catalog
from dcmconf.formats.source import Source
from tests.support.sites import Site, write

NODE = {"Description": "Main & only", "AETitle": "PACS", "Address": "pacs.example", "Port": "104"}
HOROS = [{**NODE, "retrieveMode": 1, "Send": False, "WADOPassword": "s3cret"}]
SAMPLES = {
    "weasis": b'<?xml version="1.0" encoding="UTF-8"?><nodes>'
    b'<node description="Main &amp; only" type="DICOM" '
    b'usageType="RETRIEVE" tsuid="NONE" aeTitle="PACS" hostname="pacs.example" port="104"/>'
    b'<node type="WEB" url="http://a/"/></nodes>',
    "horos": plistlib.dumps(HOROS),
    "conquest": b"/* AE host\n port */\r\nPACS\tpacs.example\t104\tj2\r\nV*\t*\t1234\tun\r\n",
    "dcm4che": b"# destinations\nPACS = pacs.example:1\\\n  04\n",
    "orthanc": b'{"A": ${N}, "A": 2, "DicomModalities": '
    b'{"p": ["PACS", "${H:-pacs.example}", ${P:-104}, "GE"]}}',
}
KEPT = {
    "weasis": b'usageType="RETRIEVE"',
    "horos": b"<integer>1<",
    "conquest": b" j2",
    "dcm4che": b"PACS=",
    "orthanc": b'"GE"',
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_list_is_known_by_its_content_and_its_own_settings_come_back(file_site, kind):
    directory = file_site.connect()
    directory.import_file(write("list", SAMPLES[kind]))
    assert [(each.title, str(*each.endpoints)) for each in directory.aes()] == [("PACS", "pacs.example:104")]
    directory.rename_device(directory.aes()[0].device, "Other")
    assert KEPT[kind] in (exported := directory.export(kind)) and b"s3cret" not in directory.export()
    other = Site.in_file("other.ldif").connect()
    other.import_file(write("site.yaml", directory.export("yaml")))
    assert other.export(kind) == exported


@pytest.mark.parametrize("kind", SAMPLES)
def test_an_export_imports_unchanged_whatever_the_titles(file_hospital, kind):
    for number, title in enumerate(["A B", "#A=B:C", "<&\"'>", "A*", "!${X}/*"]):
        file_hospital.provision(f"<{number}>", host=f"h{number}", port=104, title=title)
    assert not file_hospital.import_file(write("list", file_hospital.export(kind)), prune=True)


def test_a_binary_property_list_and_cipher_suites_are_read(file_site):
    directory = file_site.connect()
    directory.import_file(write("a.plist", plistlib.dumps(HOROS, fmt=plistlib.FMT_BINARY)))
    directory.import_file(
        write("ae.properties", line := "SAFE=safe.example:2762:TLS_RSA_WITH_AES_128_CBC_SHA\n")
    )
    assert directory.device_of("PACS").name == "Main & only" and line.encode() in directory.export("dcm4che")


def test_orthancs_names_and_permissions_outlive_a_rename_and_a_move(file_site):
    peers = {
        "main-archive": ["PACS", "a", 104],
        "qr": {"AET": "PACS", "Host": "a", "Port": 105, "AllowStore": False},
    }
    directory = file_site.connect()
    directory.import_file(write("a.json", json.dumps({"DicomModalities": peers})))
    directory.rename_ae("PACS", "VNA")
    directory.set_device("main-archive", host="b")
    found = json.loads(directory.export("orthanc"))["DicomModalities"]
    assert {
        name: (each["AET"], each["Host"], each["Port"], each.get("AllowStore"))
        for name, each in found.items()
    } == {
        "main-archive": ("VNA", "b", 104, None),
        "qr": ("VNA", "b", 105, False),
    }


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.json", '{"Name": "Research", "DicomAet": "A"}', "of Orthanc, but .* lists no peers"),
        ("a.json", '{"DicomModalities": {"a": ["A", "${HOST}", 1]}}', "environment variable"),
        ("a.yml", "services:\n  pacs:\n    image: orthanc\n", "Compose file"),
        ("a.txt", '<?xml version="1.0"?>\n<config a="1,2"/>', "is XML"),
        ("a", "[sscscp]\nMyACRNema = A,B\n", "dicom.ini"),
        ("a.cfg", "[[TransferSyntaxes]]\n[Plain]\n", "association profile"),
        ("a.csv", "%PDF-1.4 a,b", "PDF"),
        ("a.plist", plistlib.dumps({"a": 1}), "not the DICOM nodes"),
        (
            "a.ldif",
            "dn: dicomDeviceName=a,cn=Devices,cn=R\nobjectClass: dicomDevice\ndicomDeviceName: b\n",
            "differs from the DN",
        ),
    ],
)
def test_a_file_that_is_not_read_is_named_for_what_it_is(file_site, monkeypatch, name, text, words):
    monkeypatch.setenv("HOST", "from.the.environment")
    with pytest.raises(InvalidInputError, match=words):
        file_site.connect().import_file(write(name, text))


@pytest.mark.parametrize("kind", SAMPLES)
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 600),
            st.integers(0, 9),
            st.sampled_from([b"", *(bytes([each]) for each in b'"{}[]$<>&\\/*:,=1 \n\xff')]),
        )
    )
)
def test_a_damaged_list_raises_only_our_errors(kind, damage):
    data = SAMPLES[kind]
    for at, length, text in damage[:3]:
        at %= len(data) + 1
        data = data[:at] + text + data[at + length // 3 :]
    try:
        listing = catalog.read_peers(kind, Source("list", data))
    except InvalidInputError as error:
        assert "list" in str(error)
    else:
        assert all(row.title and row.addresses for row in listing.rows)


def test_a_site_file_of_version_1_keeps_the_profiles_that_it_meant(file_site):
    directory, text = (
        file_site.connect(),
        "version: {}\ndevices:\n- {{name: {}, host: h, aet: {}, profile: archive}}\n",
    )
    directory.import_file(old := write("old.yaml", text.format(1, "Old", "OLD")))
    assert not directory.diff(old) and directory.export("yaml").startswith(b"version: 1")
    directory.import_file(write("new.yaml", text.format(2, "New", "NEW")))
    assert len(directory.device("New").aes[0].capabilities) == len(dcmconf.profile("archive"))
    assert len(directory.device("Old").aes[0].capabilities) == 67
    assert not directory.diff(write("both.yaml", directory.export("yaml")))
