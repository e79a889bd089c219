import json
import os
import queue
import subprocess
from pathlib import Path

import pytest

import dcmconf
from tests.support import programs
from tests.support.proxy import Proxy
from tests.support.sites import HOSPITAL, cli


@pytest.fixture
def proxy(ldap_site):
    ldap_site.cli("import", HOSPITAL)
    with Proxy(ldap_site.url) as started:
        yield started


@pytest.fixture
def client(ldap_site, proxy):
    return ldap_site.through(proxy)


def test_an_outage_is_answered_from_the_cache_with_its_age(ldap_site, client, proxy):
    ldap_site.connect().set_device("CT Radiology", vendor_data=[b"\xff\xfe"])
    options = {"url": client.url, "serial": "CT-73104", **client.options}
    fresh = dcmconf.startup(**options)
    proxy.go_down()
    cached = dcmconf.startup(**options)
    assert (fresh.source, cached.source, cached.device) == (
        "directory",
        "cache",
        fresh.device,
    ) and cached.age >= 0
    peer = client.cli("resolve", "WORKLIST", "--json")
    assert peer.json["source"] == "cache" and "from the cache, " in peer.err
    client.cli("resolve", "FILM_01", code=5)
    assert "over the maximum" in client.cli("resolve", "WORKLIST", "--max-age", "0.001s", code=5).err


def test_a_definite_no_is_never_answered_from_the_cache(ldap_site, client, proxy):
    client.cli("startup", "CT Radiology")
    client.cli("resolve", "PACS")
    ldap_site.connect().remove_device("RIS", force=True)
    client.cli("resolve", "WORKLIST", code=3)
    cli("resolve", "PACS", env={**client.env, "DCMCONF_PASSWORD": "wrong"}, code=6)
    proxy.go_down()
    for title in ("WORKLIST", "PACS"):
        client.cli("resolve", title, code=5)


def test_answers_are_kept_apart_by_identity_shown_and_purged(client, proxy):
    client.cli("resolve", "PACS")
    proxy.go_down()
    cli("resolve", "PACS", "--url", client.url, code=5)
    assert [(each["kind"], each["query"]) for each in cli("cache", "show", "--json").json] == [
        ("resolve", "PACS")
    ]
    cli("cache", "purge")
    client.cli("resolve", "PACS", code=5)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-9],
        lambda data: data.replace(b"11112", b"11113"),
        lambda data: b"\xff",
        lambda data: b"[]\n[]",
    ],
)
def test_a_corrupt_cache_is_ignored_and_rebuilt(client, proxy, damage):
    client.cli("resolve", "PACS")
    (path,) = Path("home/cache").glob("*/*")
    assert path.stat().st_mode & 0o077 == 0
    path.write_bytes(damage(path.read_bytes()))
    proxy.go_down()
    assert "damaged cache file" in client.cli("resolve", "PACS", code=5).err
    proxy.heal()
    client.cli("resolve", "PACS")
    proxy.go_down()
    assert ":11112" in client.cli("resolve", "PACS").out


def test_the_environment_format_is_safe_to_eval(file_site, file_hospital):
    file_hospital.rename_device("CT Radiology", name := "CT '$(touch owned)' `x`")
    script = (
        file_site.cli("startup", "--aet", "CT_01", "--format", "env").out
        + 'echo "$DICOM_DEVICE|$DICOM_AET:$DICOM_PORT|$DICOM_PEER_2_AET|$DICOM_PEER_PACS_PORT"'
    )
    assert (
        programs.run("sh", input=script).stdout == f"{name}|CT_01:104|WORKLIST|11112\n"
        and not Path("owned").exists()
    )


def test_watch_reports_when_a_peer_changes(file_site, file_hospital):
    changes = queue.Queue()
    command = [*programs.DCMCONF, "startup", "CT Radiology", "--watch", "--interval", "0.1s", "--json"]
    with (
        dcmconf.Modality("CT Radiology", url=file_site.url) as modality,
        subprocess.Popen(command, env={**os.environ, **file_site.env}, stdout=subprocess.PIPE) as watcher,
    ):
        try:
            modality.watch(changes.put, interval=0.05)
            watcher.stdout.readline()
            file_hospital.set_device("MR 3T", description="not a peer")
            file_hospital.set_connection("RIS", "dicom", port=7)
            assert changes.get(timeout=30).peer("WORKLIST").endpoints[0].port == 7
            assert json.loads(watcher.stdout.readline())["peers"][1]["endpoints"][0]["port"] == 7
        finally:
            watcher.terminate()
    assert watcher.returncode == 0 and changes.empty()
