import json
import os
import queue
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import dcmconf
from dcmconf.modality import cache
from dcmconf.store import binds
from tests.support import programs
from tests.support.namespace import SmallDisk
from tests.support.proxy import BIND, SEARCH, Proxy
from tests.support.sites import HOSPITAL, cli, write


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


@pytest.mark.parametrize("code", [1, 2, 3, 11, 51, 53, 54, 80])
@pytest.mark.parametrize("after", [0, 2], ids=["at once", "once connected"])
def test_a_servers_own_trouble_leads_to_the_next_server_or_the_cache(
    ldap_site, client, proxy, stack, code, after
):
    client.cli("startup", "CT Radiology")
    second = stack.enter_context(Proxy(ldap_site.url))
    for each in (proxy, second):
        each.answer(code, after=after)
    found = dcmconf.startup("CT Radiology", url=f"{proxy.url} {second.url} {ldap_site.url}", **client.options)
    assert found.source == "directory"
    for _ in range(2):
        assert client.cli("startup", "CT Radiology", "--json").json["source"] == "cache"


@pytest.mark.parametrize(("kind", "code"), [(BIND, 1), (BIND, 53), (BIND, 80), (SEARCH, 4), (SEARCH, 32)])
def test_nor_does_a_failed_sign_in_a_cut_off_answer_or_an_empty_server_void_the_cache(
    client, proxy, kind, code
):
    client.cli("resolve", "PACS")
    proxy.answer(code, kind=kind)
    for _ in range(2):
        assert client.cli("resolve", "PACS", "--json").json["source"] == "cache"


def test_a_long_lived_client_does_not_repeat_a_wrong_password(ldap_site, client, proxy, monkeypatch):
    file = write("password", ldap_site.server.password)
    modality = dcmconf.Modality("CT Radiology", url=client.url, **{**client.options, "password_file": file})

    def binds_for(password, tries=3):
        write("password", password)
        modality._client.close()
        proxy.heal()
        for _ in range(tries):
            with pytest.raises(dcmconf.DeniedError, match="wrong password"):
                modality.refresh()
        return proxy.binds

    assert [binds_for("wrong"), binds_for("wrong"), binds_for("other")] == [1, 0, 1]
    monkeypatch.setattr(binds, "PAUSE", 0)
    assert binds_for("other", tries=1) == 1
    write("password", ldap_site.server.password)
    assert modality.refresh().source == "directory"


def test_a_clock_that_is_set_back_makes_no_answer_young_and_revives_none(
    ldap_site, client, proxy, monkeypatch
):
    client.cli("startup", "CT Radiology")
    time.sleep(0.3)
    real = time.time_ns
    monkeypatch.setattr(
        cache,
        "time",
        SimpleNamespace(time=lambda: real() / 1e9 - 3600, time_ns=lambda: real() - 3600 * 10**9),
    )
    ldap_site.connect().remove_device("RIS", force=True)
    client.cli("resolve", "WORKLIST", code=3)
    proxy.go_down()
    client.cli("resolve", "WORKLIST", code=5)
    cached = client.cli("startup", "CT Radiology", "--json").json
    assert cached["age"] >= 0.3 and [bool(each["endpoints"]) for each in cached["peers"]] == [True, False]
    monkeypatch.setattr(cache, "_boot", lambda: "after a restart")
    assert "of unknown age" in client.cli("resolve", "PACS").err and "unknown" in cli("cache", "show").out
    assert "may be over the maximum" in client.cli("resolve", "PACS", "--max-age", "1d", code=5).err


def test_on_a_full_disk_no_outdated_answer_stays(ldap_site, client, proxy, stack):
    disk = stack.enter_context(SmallDisk("1m"))
    environment = {**client.env, "DCMCONF_HOME": str(disk.path)}

    def ask(*arguments):
        return disk.run(*programs.DCMCONF, *arguments, env=environment)

    for question in (["startup", "CT Radiology"], ["resolve", "PACS"]):
        ask(*question)
    disk.fill()
    ldap_site.connect().remove_device("RIS", force=True)
    ldap_site.connect().set_connection("Main Archive", "dicom", port=7)
    assert ask("resolve", "WORKLIST").returncode == 3 and "Not cached" in ask("resolve", "PACS").stderr
    proxy.go_down()
    assert ask("resolve", "WORKLIST").returncode == 5 and ":11112" not in ask("resolve", "PACS").stdout
    started = json.loads(ask("startup", "CT Radiology", "--json").stdout)
    assert started["peers"][1]["endpoints"] == []
