"""A writer and two replicas go through each fault, while modalities keep starting."""

import contextlib
import itertools
import json
import shutil
import threading
from pathlib import Path

import pytest

import dcmconf
from dcmconf.server import comparison, first_copy
from tests.support import programs, release
from tests.support.namespace import SmallDisk
from tests.support.proxy import Proxy
from tests.support.servers import Server
from tests.support.sites import HOSPITAL, ROOT, cli, ldap_tool

pytestmark = pytest.mark.slow


class Writer(Server):
    """Its folder is on a disk that can be filled."""

    def do(self, verb, *arguments, code=0, prefix=()):
        done = self.disk.run(*prefix, *programs.DCMCONF, "server", *verb.split(), self.folder, *arguments)
        assert code in (None, done.returncode), done.stdout + done.stderr
        return done

    def problems(self):
        return " ".join(json.loads(self.do("status", "--json", code=5).stdout)["problems"])


@pytest.fixture
def site(stack, monkeypatch):
    programs.need_slapd()
    monkeypatch.setattr(first_copy, "WAIT", 1)
    monkeypatch.setattr(comparison, "CATCHING_UP", 1.5)
    disk = stack.enter_context(SmallDisk("16m"))
    writer = Writer(disk.path / "ldap", programs.free_port(), programs.free_port())
    writer.disk = disk
    writer.do("init", "--port", writer.port, "--ldaps-port", writer.ldaps_port, "--load", HOSPITAL)
    stack.callback(writer.do, "stop")
    writer.do("start")
    for name, role in (("copy", "replica"), ("viewer", "reader")):
        writer.do("account add", name, "--role", role)
    for name in ("copy.password", "viewer.password", "admin.password", "tls/ca.pem"):
        disk.run("cp", writer.folder / name, Path.cwd())
    options = [
        "--replica-of",
        writer.ldaps_url,
        "--bind-dn",
        "copy",
        "--password-file",
        "copy.password",
        "--ca-cert",
        "ca.pem",
    ]
    replicas = [Server.make(stack, *options) for _ in range(2)]
    for each in replicas:
        healthy(each)
    return writer, *replicas


def healthy(replica):
    programs.wait_for(lambda: replica.do("status", code=None).code == 0, "the replica to be in step")


def admin(server):
    return dcmconf.connect(server.url, bind_dn="admin", password_file="admin.password")


@contextlib.contextmanager
def load(urls):
    """Each order of the servers, by a new client each time and with no cache to fall back on.

    Yields a function that waits for some more answers.
    """
    login = {
        "bind_dn": "cn=viewer,ou=Accounts,dc=dcmconf",
        "password_file": Path("viewer.password").resolve(),
        "max_age": 0,
    }
    right = dcmconf.startup(serial="CT-73104", url=urls[-1], **login)
    failures, answers, stop = [], itertools.count(), threading.Event()

    def start_up(url):
        for _ in range(3000):
            try:
                assert dcmconf.startup(serial="CT-73104", url=url, **login) == right
            except Exception as error:
                failures.append(error)
            next(answers)
            if stop.wait(0.1):
                return

    def some_more():
        goal = next(answers) + 20
        programs.wait_for(lambda: next(answers) > goal, "more queries")

    orders = [" ".join(urls[first:] + urls[:first]) for first in range(len(urls))]
    threads = [threading.Thread(target=start_up, args=(each,)) for each in orders]
    for thread in threads:
        thread.start()
    try:
        yield some_more
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert not failures


def test_no_start_up_fails_or_gets_a_wrong_answer(site, stack):
    writer, first, second = site
    troubled = stack.enter_context(Proxy(second.url))
    with load([first.url, troubled.url, writer.url]) as some_more:
        # An empty replica, while its writer is down and then back.
        writer.do("stop")
        first.do("stop")
        shutil.rmtree(first.folder / "data")
        assert "once it has a whole copy" in first.do("start").err
        some_more()
        assert not programs.listens(first.port) and "first copy" in first.do("status", code=5).out
        assert "first copy" in first.do("backup", "empty.tar.gz", code=4).err
        writer.do("start")
        programs.wait_for(lambda: programs.listens(first.port), "the replica to go on the network")
        healthy(first)

        for code in (1, 11, 53, 80):
            troubled.answer(code, after=2)
            some_more()
        troubled.heal()

        # The writer's clock goes back.
        admin(writer).reserve("BEFORE")
        writer.do("stop")
        refusal = writer.do("start", code=4, prefix=[programs.need("faketime"), "-f", "-1h"])
        assert "behind the server's latest change" in refusal.stderr
        some_more()
        writer.do("start")
        admin(writer).reserve("AFTER")
        for each in (first, second):
            healthy(each)
            assert admin(each).reservation("AFTER")

        # Its disk fills.
        writer.disk.fill()
        assert "0 MB free" in writer.problems()
        for number in range(60):
            change = f"dn: {ROOT}\nchangetype: modify\nreplace: description\ndescription: {number}\n"
            login = "cn=admin,ou=Accounts,dc=dcmconf", Path("admin.password").read_text().strip()
            ldap_tool("ldapmodify", writer.url, login, input=change, check=False)
        assert "The log lacks at least" in writer.problems()
        writer.do("stop")
        writer.disk.fill()
        writer.do("start")
        assert "0 MB free" in writer.problems()
        some_more()
        writer.disk.free()
        ldap_tool("ldapmodify", writer.url, login, input=change)
        assert "free" not in writer.problems() and "The log lacks" in writer.problems()
        writer.do("status", "--accept-gap")

        # A replica's copy is changed behind its back, and made anew.
        healthy(first)
        first.do("stop")
        first.tamper(
            "dn: cn=dicom,dicomDeviceName=MR 3T,cn=Devices," + ROOT, "replace: dicomPort\ndicomPort: 1"
        )
        first.do("start")
        assert "It differs from" in first.do("status", code=5).out
        first.do("follow", writer.ldaps_url, "--anew")
        healthy(first)

        # One can no longer follow.
        first.do("stop")
        password = first.folder / "replica.password"
        right = password.read_text()
        password.write_text("wrong password")
        first.do("start")
        password.write_text(right)
        admin(writer).reserve("MISSED")
        status = first.do("status", "--json", code=5).json
        assert "behind" in status["problem"] and status["lag"] > 0
        some_more()


def test_clients_get_past_empty_replicas_that_the_release_has_put_on_the_network(site, stack):
    writer, *replicas = site
    url = " ".join(each.url for each in site[::-1])
    login = ["--url", url, "--password-file", "viewer.password", "--bind-dn"]
    accounts = ("viewer", "cn=viewer,ou=Accounts,dc=dcmconf")
    for account in accounts:
        cli("resolve", "PACS", *login, account)
    for each in replicas:
        each.do("stop")
        shutil.rmtree(each.folder / "data")
        (each.folder / "replica.password").write_text("it cannot copy")
        release.build().cli("server", "start", each.folder)
    for account in accounts:
        assert cli("resolve", "PACS", "--json", *login, account).json["source"] == "directory"
    writer.do("stop")
    for account in accounts:
        outcome = cli("resolve", "PACS", "--json", *login, account)
        assert outcome.json["source"] == "cache" and "has not finished its first copy" in outcome.err
