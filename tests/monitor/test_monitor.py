import contextlib
import json
import os
import sqlite3
import time
from datetime import datetime
from pathlib import Path
from unittest import mock

import httpx
import pytest
from pynetdicom import AE

import dcmconf
from tests.support import programs
from tests.support.console import console
from tests.support.servers import Server
from tests.support.sites import cli, write

DAY = 86400


def storescp(port):
    return programs.running([programs.need("storescp"), port], port)


def status(site, *options):
    return {each["title"]: each for each in site.cli("status", "--json", *options).json}


def at(offset):
    now = time.time
    return mock.patch("time.time", lambda: now() + offset)


@pytest.fixture
def port(file_site):
    directory = file_site.connect()
    directory.provision("Archive", host="127.0.0.1", port=(port := programs.free_port()), title="PACS")
    directory.provision("CT", host="127.0.0.1", title="CT", peers=["PACS"])
    return port


def test_a_stopped_storescp_shows_as_down_with_the_right_time(file_site, port, stack):
    environment = {**os.environ, **file_site.env}
    with storescp(port):
        stack.enter_context(
            programs.running([*programs.DCMCONF, "monitor", "--interval", "1"], log="log", env=environment)
        )
        programs.wait_for(lambda: status(file_site)["PACS"]["ok"], "the archive to be up")
        stopping = int(time.time())
    down = programs.wait_for(
        lambda: (found := status(file_site)["PACS"])["ok"] is False and found, "a failure"
    )
    assert stopping <= datetime.fromisoformat(down["since"]).timestamp() <= time.time()
    file_site.connect().provision("Late", host="127.0.0.1", port=programs.free_port(), title="LATE")
    programs.wait_for(lambda: status(file_site)["LATE"]["ok"] is False, "the new AE to be probed")
    later = programs.wait_for(
        lambda: (found := status(file_site)["PACS"])["checked"] > down["checked"] and found, "a round"
    )
    assert (later["since"], later["cause"], later["callers"]) == (down["since"], "closed-port", ["CT"])
    assert Path("log").read_text().count("PACS is down") == 1


def test_a_result_that_is_old_or_of_another_address_is_unknown(file_site, port):
    assert status(file_site)["PACS"]["cause"] == "not-checked"
    with storescp(port):
        file_site.cli("monitor", "--once")
        first = status(file_site)["PACS"]
        for offset, ok in ((600, True), (1000, None), (-DAY, None)):
            with at(offset):
                assert status(file_site)["PACS"]["ok"] is ok
        with at(DAY):  # Nobody knows that it was up in between.
            file_site.cli("monitor", "--once")
            assert status(file_site)["PACS"]["since"] > first["since"]
            file_site.connect().set_device("Archive", port=1)
            assert [status(file_site)["PACS"][key] for key in ("ok", "since", "cause")] == [
                None,
                None,
                "moved",
            ]


def test_an_ae_that_is_not_to_be_probed_is_left_alone(file_site, stack):
    port = stack.enter_context(programs.storescp("-v"))
    file_site.connect().provision("Old", host="127.0.0.1", port=port, title="OLD")
    file_site.cli("ae", "set", "OLD", "--no-probe")
    log = Path(f"storescp-{port}.log")
    assert (
        file_site.cli("monitor", "--once", "--json").json
        == file_site.cli("probe", "--all", "--json").json
        == []
    )
    assert "Echo Request" not in log.read_text()
    file_site.cli("probe", "OLD")
    assert "Echo Request" in log.read_text()


def test_results_older_than_the_retention_go(file_site, port, monkeypatch):
    monkeypatch.setenv("DCMCONF_STATUS_RETENTION", "3d")
    for day in range(10):
        with at(day * DAY):
            (found,) = dcmconf.Monitor(file_site.url).round()
    with contextlib.closing(sqlite3.connect("home/status.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM spans").fetchone()[0] in (3, 4)
    assert (found.checked - found.since).days in (8, 9) and Path(
        "home/status.sqlite"
    ).stat().st_mode & 0o077 == 0


def test_the_monitor_carries_on_while_the_directory_is_down(stack):
    server, port = Server.make(stack), programs.free_port()
    cli("device", "add", "Archive", "--host", "127.0.0.1", "--port", port, "--aet", "PACS")
    cli("monitor", "--once")
    server.do("stop")
    with storescp(port):
        assert "listed last" in cli("monitor", "--once").err
    assert [each["ok"] for each in cli("status", "--json").json] == [True]
    assert "directory does not answer" in cli("status", "--nagios", code=1).out


def test_the_plugin_conventions_are_followed(file_site, port):
    file_site.connect().provision("Odd", host="127.0.0.1", port=programs.free_port(), title="A|B")
    assert file_site.cli("status", "--nagios", code=3).out.startswith("DICOM UNKNOWN - 2 unknown |")
    with storescp(port):
        file_site.cli("monitor", "--once")
    out = file_site.cli("status", "--nagios", code=2).out
    assert out.startswith("DICOM CRITICAL - 1 down, 1 up: A/B | up=1;;;0;2 unknown=0;;;0;2 down=1;;;0;2\n")
    assert out.count("|") == 1 and file_site.cli("status", "PACS", "--nagios").out.startswith("DICOM OK")
    assert "No AE has the title" in file_site.cli("status", "NOPE", "--nagios", code=3).out


@pytest.mark.parametrize("content", [b"not a database" * 100, None])
def test_a_file_of_results_that_cannot_be_read_is_named_and_left(file_site, port, content):
    path = write("home/status.sqlite", content or b"")
    if not content:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    for command in (["status"], ["monitor", "--once"]):
        assert "status.sqlite" in file_site.cli(*command, code=1).err and path.read_bytes() == before


@pytest.mark.slow
def test_prometheus_scrapes_the_metrics_and_its_tool_passes_the_rules(file_site, port, stack):
    name, rules = 'Odd "\\ name', programs.REPOSITORY / "examples/prometheus-rules.yml"
    file_site.connect().rename_device("Archive", name)
    file_site.cli("monitor", "--once")
    token = write("token", "0123456789abcdef\n").resolve()
    web = stack.enter_context(console(file_site, "--metrics-token-file", token))
    client = httpx.Client(trust_env=False)
    assert client.get(f"{web.url}/metrics", headers={"Authorization": "Bearer wrong"}).status_code == 401
    programs.run(
        "promtool", "check", "metrics", input=client.get(f"{web.url}/metrics", auth=("", web.token)).text
    )
    job = {
        "job_name": "dcmconf",
        "authorization": {"credentials_file": str(token)},
        "static_configs": [{"targets": [web.url.removeprefix("http://")]}],
    }
    times = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    write(
        "prometheus.yml", json.dumps({"global": times, "rule_files": [str(rules)], "scrape_configs": [job]})
    )
    programs.run("promtool", "check", "config", "prometheus.yml")
    address = f"127.0.0.1:{(own := programs.free_port())}"
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    stack.enter_context(programs.running([programs.need("prometheus"), *options], own))

    def alerts():
        answer = client.get(f"http://{address}/api/v1/alerts")
        found = answer.json()["data"]["alerts"] if answer.status_code == 200 else []
        return [each["labels"] for each in found if each["labels"]["alertname"] == "DicomDestinationDown"]

    (alert,) = programs.wait_for(alerts, "an alert", 60)
    assert (alert["title"], alert["device"], alert["cause"]) == ("PACS", name, "closed-port")


def test_probes_do_not_use_up_a_peers_associations(file_site, stack):
    peer, directory = AE(), file_site.connect()
    peer.add_supported_context("1.2.840.10008.1.1")
    stack.callback(peer.start_server(("127.0.0.1", port := programs.free_port()), block=False).shutdown)
    for number in range(peer.maximum_associations + 2):
        directory.provision(f"D{number}", host="127.0.0.1", port=port, title=f"T{number}")
    assert all(each.ok for each in dcmconf.Monitor(file_site.url).round())


def test_a_mistyped_filter_or_a_lost_port_gives_no_all_clear(file_site, port):
    file_site.cli("status", "--where", "site=Nroth", code=3)
    file_site.cli("worksheet", "--outdated", "--where", "site=Nroth", code=3)
    file_site.cli("status", "--nagios", "--bogus", code=3)
    file_site.cli("stauts", "--nagios", code=3)
    file_site.cli("connection", "set", "Archive", "dicom", "--not-installed")
    assert file_site.cli("monitor", "--once", "--json").json[0]["cause"] == "no-endpoint"
