import json
import os
import shutil
from pathlib import Path

import httpx
import pytest

import dcmconf
from tests.support import programs
from tests.support.console import console
from tests.support.orthanc import orthanc, started
from tests.support.sites import write

OWN = {
    "my-ct": {"AET": "CT", "Host": "old.example", "Port": 104, "AllowMove": False, "Manufacturer": "GE"},
    "laptop": ["LAPTOP", "10.0.0.9", 11112],
    "probe": ["US", "us.example", 4006],
}


@pytest.fixture
def directory(file_site):
    opened = file_site.connect()
    opened.provision("Orthanc", host="127.0.0.1", port=4242, title="ORTHANC")
    opened.provision("CT", host="ct.example", port=104, title="CT")
    opened.provision("US", host="us.example", title="US")
    opened.provision("Viewer", host="viewer.example", title="A ${B}")
    return opened


def test_a_push_keeps_orthancs_names_and_permissions_and_prunes_only_when_told(file_site, directory, stack):
    server = stack.enter_context(orthanc(DicomModalities=OWN))
    before = server.peers()
    assert "old.example" in file_site.cli("diff", server.url, code=1).out
    shown = file_site.cli("push", server.url, "--dry-run")
    assert "will forget" in shown.err and "laptop" in shown.err and server.peers() == before
    assert len(file_site.cli("push", server.url, "--json").json["changes"]) == 2
    after = server.peers()
    assert after["my-ct"] == {**before["my-ct"], "Host": "ct.example"} and after["probe"] == before["probe"]
    assert after.keys() == {*before, "A-B"} and after["A-B"]["AET"] == "A ${B}"
    assert "nothing to change" in file_site.cli("push", server.url).out
    file_site.cli("push", server.url, "--prune", code=2)
    file_site.cli("push", server.url, "--prune", "--yes")
    assert "laptop" not in server.peers()
    directory.set_device("US", port=4006)
    file_site.cli("diff", server.url)


def test_a_shown_push_is_refused_once_the_peer_has_changed(directory, stack):
    server = stack.enter_context(orthanc(DicomModalities=OWN))
    target = dcmconf.Orthanc(server.url)
    plan = target.plan(directory)
    server.http.put("/modalities/my-ct", json=["THEIRS", "theirs.example", 1]).raise_for_status()
    with pytest.raises(dcmconf.StalePlanError):
        target.apply(plan)


def test_a_running_orthanc_is_imported_with_a_password_that_stays_private(file_site, stack):
    server = stack.enter_context(orthanc(("me", "s3cret"), DicomModalities=OWN))
    login = ["--orthanc-user", "me", "--orthanc-password-file", write("password", "s3cret\n")]
    assert "--orthanc-user" in file_site.cli("import", server.url, code=6).err
    assert "s3cret" not in file_site.cli("import", server.url.replace("//", "//me:s3cret@"), code=1).err
    assert "in clear" in file_site.cli("push", "http://orthanc.example.test", *login, code=6).err
    file_site.cli("import", server.url, *login)
    exported = json.loads(file_site.connect().export("orthanc"))["DicomModalities"]
    exported["my-ct"].pop("RetrieveMethod", None)  # Later versions of Orthanc have it.
    assert exported.keys() == OWN.keys() and exported["my-ct"] == {**OWN["my-ct"], "UseDicomTls": False}
    with console(file_site) as web:
        answer = httpx.post(
            f"{web.url}/api/v1/import", content=server.url, auth=("", web.token), trust_env=False
        )
    assert answer.status_code == 400


def test_one_edit_reaches_every_orthanc_that_is_watched(file_site, directory, stack):
    servers = [stack.enter_context(orthanc()) for _ in range(2)]
    urls = [f"http://127.0.0.1:{programs.free_port()}", *(each.url for each in servers)]
    command = [*programs.DCMCONF, "push", *urls, "--watch", "--interval", "0.2"]
    stack.enter_context(programs.running(command, log="log", env={**os.environ, **file_site.env}))
    for port in (104, 105):
        directory.set_device("CT", port=port)
        programs.wait_for(
            lambda port=port: all(each.peers().get("CT", {}).get("Port") == port for each in servers),
            "the push",
        )
    assert Path("log").read_text().count("Cannot reach") == 1


def test_the_manuals_recipe_works_beside_debians_own_configuration(file_site, directory, stack):
    programs.need("Orthanc")
    folder, http = Path("etc").resolve(), programs.free_port()
    shutil.copytree("/etc/orthanc", folder, ignore=shutil.ignore_patterns("credentials.json"))
    stock = (path := folder / "orthanc.json").read_text()
    path.write_text(text := stock.replace("/var/lib/orthanc", str(Path.cwd())).replace(": 8042", f": {http}"))
    directory.set_device("Orthanc", port=(port := programs.free_port()))
    directory.rename_ae("ORTHANC", "ORTHANC_1")
    export = ["export", "--format", "orthanc", "--aet", "ORTHANC_1", "-o"]
    beside = folder / "modalities.json"
    assert "would not start" in file_site.cli(*export, beside).err
    assert beside.stat().st_mode & 0o044 == 0o044
    beside.unlink()
    for _ in range(2):
        file_site.cli(*export, path)
    assert len(set(text.splitlines()) - set(path.read_text().splitlines())) == 2  # its title and port
    server = stack.enter_context(started(folder, http))
    assert {each["AET"] for each in server.peers().values()} == {"CT", "US", "A ${B}"}
    query = ["-S", "-k", "QueryRetrieveLevel=STUDY", "-aec", "ORTHANC_1", "127.0.0.1", port]
    answers = [
        programs.run("findscu", "-v", "-aet", each, *query, check=False) for each in ("US", "STRANGER")
    ]
    assert ["Response (Success)" in each.stdout + each.stderr for each in answers] == [True, False]


def test_a_title_in_another_letter_case_keeps_its_restrictions(directory, stack):
    listed = {"mine": {"AET": "ct", "Host": "ct.example", "Port": 104, "AllowFind": False}}
    server = stack.enter_context(orthanc(DicomModalities=listed))
    dcmconf.Orthanc(server.url).push(directory, prune=True)
    assert [each["AllowFind"] for each in server.peers().values() if each["AET"] == "CT"] == [False]


def test_an_export_changes_only_values_of_a_file_that_someone_keeps(file_site, directory):
    directory.remove_device("US")
    directory.remove_device("Viewer")
    text = (
        '{"DicomAet": "${AET}", "DicomPort": 4242, "DicomModalities": {\r\n"lab": ["LAB", "lab", 104],\r\n'
        '"ct": {"AET": "CT", // ours\r\n"host": "ct.example", "Port": 99, "AllowFind": false, '
        '"UseDicomTls": false}}}\r\n'
    )
    Path("peers.json").write_bytes(text.encode())
    done = file_site.cli("export", "--format", "orthanc", "--aet", "ORTHANC", "-o", "peers.json")
    assert Path("peers.json").read_bytes().decode() == text.replace("99", "104")
    assert "lab" in done.err and "'DicomAet' is written with variables" in done.err


def test_a_repeated_export_drops_a_removed_device_and_says_so(file_site, directory):
    export = ["export", "--format", "orthanc", "-o", "peers.json"]
    file_site.cli(*export)
    directory.remove_device("CT")
    assert "no longer lists" in file_site.cli(*export).err
    assert Path("peers.json").read_bytes() == directory.export("orthanc")


def test_a_peer_that_was_added_to_an_export_stays(file_site, directory):
    listed = json.loads(directory.export("orthanc"))
    listed["DicomModalities"] |= OWN
    write("peers.json", json.dumps(listed, indent=2) + "\n")
    file_site.cli("export", "--format", "orthanc", "-o", "peers.json")
    assert json.loads(Path("peers.json").read_text())["DicomModalities"]["laptop"] == OWN["laptop"]


def test_an_export_names_what_it_cannot_keep(file_site, directory):
    export = ["export", "--format", "orthanc", "-o"]
    kept = write("a.json", text := '{"DicomModalities": ${PEERS}}')
    assert "variable" in file_site.cli(*export, kept, code=1).err and kept.read_text() == text
    commented = write("b.json", '{"DicomModalities": {"ct": ["CT", // ours\n"old", 104]}}')
    assert "without the comment" in file_site.cli(*export, commented).err
