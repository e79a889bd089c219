import json
import urllib.request
from pathlib import Path

import pytest
from pydicom import dcmread
from pydicom.data import get_testdata_file

from dcmconf import InvalidInputError, TransferCapability
from tests.support import programs
from tests.support.sites import write

CT_IMAGE = get_testdata_file("CT_small.dcm", download=False)
ORTHANC = """{ // as Orthanc ships it, with comments
  "Name": "http://not-a-comment",
  "DicomModalities": {
    /* "sample": ["STORESCP", "127.0.0.1", 2000] */
    "ct": ["CT 1", "10.0.0.1", 104, "GE"],
    "secure": {"AET": "SAFE", "Host": "pacs.example", "Port": "2762",
      "UseDicomTls": true, "AllowFind": false},
  }
}"""
HOST_TABLE = """NetworkTCPPort = 104
HostTable BEGIN
# a comment
acme1 = (ACME1, acmehost1, 5678)
both  = (U1, united, 104), (U2, united, 105)
all   = acme1, both
HostTable END
"""


def endpoints(directory):
    return {each.title: [str(endpoint) for endpoint in each.endpoints] for each in directory.aes()}


def test_orthanc_modalities_are_read_in_both_forms(directory):
    directory.import_file(write("orthanc.json", ORTHANC))
    assert endpoints(directory) == {"CT 1": ["10.0.0.1:104"], "SAFE": ["pacs.example:2762 (TLS)"]}
    assert json.loads(directory.export("orthanc"))["DicomModalities"]["secure"]["AllowFind"] is False


def test_a_host_table_is_read(directory):
    notes = directory.import_file(write("dcmqrscp.cfg", HOST_TABLE)).notes
    assert endpoints(directory) == {"ACME1": ["acmehost1:5678"], "U1": ["united:104"], "U2": ["united:105"]}
    assert "group 'all'" in notes[0]


@pytest.mark.parametrize(
    ("name", "text"), [("a.json", ORTHANC.replace("104", "0")), ("a.cfg", HOST_TABLE.replace(", 104", ""))]
)
def test_a_bad_peer_is_reported_with_its_line(file_site, name, text):
    with pytest.raises(InvalidInputError, match="line 5"):
        file_site.connect().import_file(write(name, text))


@pytest.mark.parametrize("kind", ["orthanc", "dcmqrscp"])
def test_an_export_imports_unchanged_and_says_what_it_left_out(file_site, file_hospital, kind):
    file_hospital.provision("odd", host="h", port=1, title="A ${B} (1)")
    exported = file_site.cli("export", "--format", kind)
    notes = {"orthanc": ["'PACS' has 2 addresses"], "dcmqrscp": ["cannot read such a title", "neither TLS"]}[
        kind
    ]
    assert all(note in exported.err for note in ["'US_01'", *notes])
    assert len(file_hospital.import_file(write("exported", exported.data), prune=True)) == 0


def test_orthanc_starts_on_the_export_and_reaches_a_storescp(file_site, stack):
    directory, http = file_site.connect(), programs.free_port()
    directory.provision(
        "Sink", host="127.0.0.1", port=stack.enter_context(programs.storescp()), title="SINK ${X}"
    )
    directory.provision("Orthanc", host="127.0.0.1", port=programs.free_port(), title="ORTHANC_1")
    Path("config").mkdir()
    write("config/modalities.json", directory.export("orthanc", title="ORTHANC_1"))
    write(
        "config/rest.json",
        json.dumps({"HttpPort": http, "StorageDirectory": "db", "RemoteAccessAllowed": False}),
    )
    stack.enter_context(programs.running([programs.need("Orthanc"), "config"], http))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert (
        json.load(opener.open(f"http://127.0.0.1:{http}/modalities/SINK-X/configuration"))["AET"]
        == "SINK ${X}"
    )
    assert opener.open(f"http://127.0.0.1:{http}/modalities/SINK-X/echo", b"{}").status == 200


def test_dcmqrscp_starts_on_the_export_and_moves_to_a_storescp(file_site, stack):
    directory, port = file_site.connect(), programs.free_port()
    directory.provision("Sink", host="127.0.0.1", port=stack.enter_context(programs.storescp()), title="SINK")
    directory.provision("Archive", host="127.0.0.1", port=port, title="QR")
    configuration = write("dcmqrscp.cfg", directory.export("dcmqrscp", title="QR"))
    stack.enter_context(programs.running([programs.need("dcmqrscp"), "-c", configuration], port))
    programs.run("storescu", "-aec", "QR", "127.0.0.1", port, CT_IMAGE)
    study = f"StudyInstanceUID={dcmread(CT_IMAGE).StudyInstanceUID}"
    programs.run(
        "movescu",
        "-S",
        "-aec",
        "QR",
        "-aem",
        "SINK",
        "-k",
        "QueryRetrieveLevel=STUDY",
        "-k",
        study,
        "127.0.0.1",
        port,
    )
    assert len(list(Path("received").iterdir())) == 1


def test_dcmtk_negotiates_by_the_exported_profiles(file_hospital):
    file_hospital.set_capabilities("FILM_01", [TransferCapability(sop_class="MRImageStorage", role="SCP")])
    sender = [
        "-xf",
        write("scu.cfg", file_hospital.export("storescu", title="CT_01")),
        "Default",
        "127.0.0.1",
    ]
    for title, succeeds in (("PACS", True), ("FILM_01", False)):
        with programs.storescp(
            "-xf", write("scp.cfg", file_hospital.export("storescp", title=title)), "Default"
        ) as port:
            assert (
                programs.run("storescu", *sender, port, CT_IMAGE, check=False).returncode == 0
            ) is succeeds


def test_graphs_show_who_sends_to_whom_with_names_as_text(file_hospital):
    file_hospital.provision('x"]; evil -> \\N <b>', host="h", title="A", peers=["PACS", "GONE"])
    drawing = programs.run("dot", "-Tsvg", input=file_hospital.export("dot").decode()).stdout
    assert drawing.count('class="edge"') == 23 and drawing.count("stroke-dasharray") == 3
    assert "x&quot;]; evil &#45;&gt; \\N &lt;b&gt;" in drawing
    mermaid = file_hospital.export("mermaid", devices=["RIS"]).decode()
    assert (mermaid.count("-->"), mermaid.count("-.->")) == (6, 1)  # One caller is not installed.
    assert '"]; evil' not in file_hospital.export("mermaid").decode()


def test_peers_written_in_the_ae_table_are_imported_and_own_titles_are_noted(file_site):
    table = (
        "HostTable BEGIN\na = (A, ah, 104)\nHostTable END\n"
        "AETable BEGIN\nSTORE /db RW (9, 1024mb) a, (INLINE, ih, 107)\nAETable END\n"
    )
    directory = file_site.connect()
    assert "own title 'STORE'" in directory.import_file(write("qr.cfg", table)).notes[0]
    assert [(ae.title, ae.endpoints[0].port) for ae in directory.aes()] == [("A", 104), ("INLINE", 107)]
    orthanc = write("orthanc.json", '{"DicomAet": "ME", "DicomModalities": {}}')
    assert "own title 'ME'" in directory.import_file(orthanc).notes[0]


def test_a_workstations_profile_sends_uncompressed_files_to_a_peer_that_prefers_compression(file_site):
    directory = file_site.connect()
    directory.provision("WS", host="h", title="WS", profiles=["workstation"])
    profile = write("scu.cfg", directory.export("storescu", title="WS"))
    with programs.storescp("+xa") as port:
        programs.run("storescu", "-xf", profile, "Default", "127.0.0.1", port, CT_IMAGE)
    assert len(list(Path("received").iterdir())) == 1
