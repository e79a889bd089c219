import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import dcmconf
from dcmconf.engine import lease
from dcmconf.store import tls
from tests.support import programs
from tests.support.servers import Authority, Server
from tests.support.sites import HOSPITAL, cli
from tests.support.writes import WRITES, cut, filled


def problems(server):
    return server.do("status", "--json", code=5).json["problems"]


def test_a_database_near_its_greatest_size_is_a_problem(stack):
    server = Server.make(stack, "--load", HOSPITAL, start=False)
    settings, size = server.folder / "server.json", (server.folder / "data/data.mdb").stat().st_size
    settings.write_text(json.dumps({**json.loads(settings.read_text()), "max_gb": size * 1.1 / 2**30}))
    server.do("start")
    assert "The database has 9" in problems(server)[0]


def test_a_near_expiry_is_a_problem_until_the_server_uses_a_new_certificate_and_clients_warn(stack, caplog):
    authority = Authority()
    certificate, key = authority.issue("server", days=20)
    server = Server.make(stack, "--tls-cert", certificate, "--tls-key", key, "--pattern", "anonymous")
    assert "The server's certificate expires on" in problems(server)[0]
    tls._warn.cache_clear()
    for _ in range(2):
        dcmconf.connect(server.ldaps_url, ca_cert=authority.certificate).close()
    assert caplog.text.count("The certificate of 127.0.0.1 expires on") == 1
    for new, place in zip(authority.issue("renewed"), ("server.pem", "server.key"), strict=True):
        shutil.copy(new, server.folder / "tls" / place)
    assert "still uses expires" in problems(server)[0]
    for verb in ("stop", "start", "status"):
        server.do(verb)


def test_an_expired_certificate_is_a_problem(stack):
    certificate, key = Authority().issue("server", days=-2)
    assert "expired on" in problems(Server.make(stack, "--tls-cert", certificate, "--tls-key", key))[0]


def test_a_write_that_was_cut_off_is_a_problem(ldap_site, impatient):
    cut(filled(ldap_site), WRITES["add"], 2)
    time.sleep(lease.EXPIRY)
    assert "Run 'dcmconf recover'" in cli("server", "status", ldap_site.server.folder, code=5).out
    ldap_site.cli("recover")
    cli("server", "status", ldap_site.server.folder)


def test_a_server_whose_clock_was_ahead_starts_once_that_is_accepted(stack):
    server = Server.make(stack, "--load", HOSPITAL, start=False)
    server.start_at("+1h")
    cli("aet", "reserve", "FUTURE")
    before = cli("export").data
    assert "clock is 59 minutes behind" in problems(server)[0]
    server.kill()
    for verb in (["start"], ["run"], ["account passwd", "admin"]):
        assert "--reset-clock" in server.do(*verb, code=4).err
    server.do("start", "--reset-clock")
    assert cli("export").data == before
    cli("aet", "release", "FUTURE")
    server.do("status")


@pytest.mark.slow
def test_loading_uses_no_freed_memory(stack, monkeypatch):
    """Whether that aborts depends on the layout of the heap, so valgrind is asked."""
    valgrind, run, loads = [programs.need("valgrind"), "--quiet", "--error-exitcode=9"], subprocess.run, []

    def watched(command, **options):
        if command[1:3] == ["-T", "add"]:
            loads.append(command := [*valgrind, "--undef-value-errors=no", *command])
        return run(command, **options)

    monkeypatch.setattr(subprocess, "run", watched)
    assert Server.make(stack).do("status", "--json").json["devices"] == 0 and loads


def test_a_sites_own_copy_of_an_earlier_extension_gets_the_new_definitions(stack):
    earlier = cli("schema", "--extension").out.split("\n\n")
    Path("old.schema").write_text("\n\n".join(each for each in earlier if "dcmconfReserv" not in each))
    Server.make(stack, "--schema", "old.schema")
    cli("aet", "reserve", "A", "--device", "CT")
