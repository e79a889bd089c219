"""Real processes are killed on a real server, and ldapsearch is the judge."""

import multiprocessing
import os
import pickle
import random
import signal
import time
from pathlib import Path

import pytest

import dcmconf
from dcmconf.directory.reads import snapshot
from dcmconf.engine import lease
from dcmconf.formats import ldif_reader
from dcmconf.formats.source import Source
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import Layout
from tests.simulation import operations, reference
from tests.support import crowd, programs
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import ROOT, write
from tests.support.writes import WRITES, answers, cut, filled, kill, processes


@pytest.mark.slow
@pytest.mark.parametrize("name", [*WRITES, "rename-by-copy"])
def test_after_a_kill_at_any_write_another_machine_gets_to_before_or_after(
    request, stack, monkeypatch, impatient, caplog, name
):
    if name == "rename-by-copy":
        (site := stack.enter_context(plain_slapd(extra="restrict rename"))).initialize()
    else:
        site = request.getfixturevalue("ldap_site")
    monkeypatch.setattr(snapshot, "PATIENCE", 0)
    name, other = name.removesuffix("-by-copy"), filled(site).connect(home="other")
    before, answered_before = site.dump(), answers(other)
    with Proxy(site.url) as proxy:
        WRITES[name](first := site.through(proxy).connect(home="first"))
        writes, after, answered_after = proxy.writes, site.dump(), answers(other)
        first.undo()
    for number in range(1, writes + 1):
        kill(site, name, number, delivered=True)
        for question, answer in answers(other).items():
            assert answer in (answered_before[question], answered_after[question]), (number, question)
        settled = other.recover()
        state = site.dump()
        if settled:
            assert state == {"applied": after, "rolled back": before}[settled[0].outcome], number
            assert settled[0].user.startswith("admin on ")
        assert state in (before, after), number
        with site.connect(home="first") as returned:
            caplog.clear()
            assert returned.recover() == [] and site.dump() == state
            if state == after and "is not known" in caplog.text:  # Only a server's log could tell.
                assert not hasattr(site.server, "folder")
                returned.rename_device("Vault", "Archive")
            elif state == after:
                returned.undo()
        assert site.dump() == before


@pytest.mark.slow
def test_recover_says_whose_plan_it_was_and_until_then_it_shows_as_pending(ldap_site):
    kill(filled(ldap_site), "add", 5, delivered=True)
    assert "Add device 'New' with AE 'NEW1', by admin on " in ldap_site.cli("check", code=1).out
    assert "Pending: Add device 'New'" in ldap_site.cli("recover", "--dry-run").out
    status = ldap_site.cli("server", "status", ldap_site.server.folder, "--json", code=None).json
    assert [each["summary"] for each in status["pending"]] == ["Add device 'New' with AE 'NEW1'"]
    assert (
        "dcmconf lease" not in ldap_site.cli("export").out + ldap_site.cli("diff", "start.yaml", code=1).out
    )
    done = ldap_site.cli("recover")  # With the real ten seconds.
    assert "Waiting for admin on " in done.err
    assert "(Add device 'New' with AE 'NEW1') is now finished." in done.out
    assert ldap_site.cli("check").out == "0 errors, 0 warnings.\n"
    assert ldap_site.cli("recover").out == "No write was left unfinished.\n"


def test_the_first_machines_return_does_not_take_back_a_colleagues_work(ldap_site, impatient):
    cut(filled(ldap_site), WRITES["import"], 4)
    colleague = ldap_site.connect(home="colleague")
    WRITES["import"](colleague)
    colleague.set_device("MR", description="edited")
    state = ldap_site.dump()
    ldap_site.connect(home="first").reserve("UNRELATED")
    assert [dn.split(",")[0] for dn in ldap_site.dump().keys() - state.keys()] == ["dicomAETitle=UNRELATED"]
    assert state.items() <= ldap_site.dump().items()
    assert ldap_site.connect(home="first").history()[1].state == "applied"


@pytest.mark.parametrize("home", ["first", "colleague"])
@pytest.mark.parametrize("name", ["add", "rename-ae", "remove"])
def test_repeating_an_interrupted_command_succeeds_and_does_it_once(ldap_site, impatient, name, home):
    cut(filled(ldap_site), WRITES[name], 2)
    WRITES[name](directory := ldap_site.connect(home=home))
    assert {each.title for each in directory.titles()} == {
        "add": {"PACS", "CT", "NEW1"},
        "rename-ae": {"VAULT", "CT"},
        "remove": {"CT"},
    }[name]
    assert directory.check() == []


def test_repeating_an_interrupted_undo_does_not_go_on_to_the_change_before(ldap_site, impatient):
    directory = filled(ldap_site).connect(home="first")
    directory.provision("Keep", host="keep", title="KEEP")
    before = ldap_site.dump()
    WRITES["add"](directory)
    cut(ldap_site, lambda each: each.undo(), 2)
    directory.undo()
    assert ldap_site.dump() == before and "Keep" in directory.undo().summary


def test_a_repeat_is_done_anew_if_a_colleague_has_taken_the_first_away(ldap_site, impatient):
    cut(filled(ldap_site), WRITES["add"], 2)
    (colleague := ldap_site.connect(home="colleague")).remove_device("New")
    first = ldap_site.connect(home="first")
    assert len(WRITES["add"](first)) and colleague.resolve("NEW1")
    cut(ldap_site, lambda each: each.reserve("T1"), 1)
    colleague.provision("Other", host="other", title="T1", use_reserved=True)
    with pytest.raises(dcmconf.ConflictError, match="taken by device 'Other'"):
        first.reserve("T1")


def test_a_dump_from_the_middle_of_a_write_is_not_imported_unseen(ldap_site, file_site):
    cut(filled(ldap_site), WRITES["rename-ae"], 2)
    dump = write("dump.ldif", ldap_site.tool("ldapsearch", "-LLL", "-b", ROOT).stdout)
    assert "in the middle of a write" in file_site.cli("import", dump, code=1).err


def test_repeating_an_import_whose_file_has_changed_imports_what_it_now_holds(ldap_site, impatient):
    def action(directory):
        return directory.import_file("a.yaml")

    write("a.yaml", "devices: [{name: A, host: old, port: 1, aet: A}]")
    cut(ldap_site, action, 2)
    write("a.yaml", "devices: [{name: A, host: new, port: 1, aet: A}]")
    action(directory := ldap_site.connect(home="first"))
    assert directory.resolve("A").endpoints[0].host == "new"


def test_undo_does_not_take_a_colleagues_equal_change_for_the_one_that_never_began(ldap_site, impatient):
    kill(filled(ldap_site), "add", 2, delivered=False)
    WRITES["add"](ldap_site.connect(home="colleague"))
    assert len(ldap_site.connect(home="first").undo()) == 0 and ldap_site.connect().resolve("NEW1")


def test_a_large_intent_is_stored_in_parts_and_they_go_with_it(ldap_site, impatient):
    data = random.Random(1).randbytes(500_000)
    cut(ldap_site, lambda directory: directory.provision("Big", host="h", title="BIG", vendor_data=[data]), 1)
    assert sum("cn=dcmconf lease" in dn for dn in ldap_site.dump()) > 3
    assert [each.outcome for each in ldap_site.connect().recover()] == ["applied"]
    assert ldap_site.connect().device("Big").vendor_data == [data]
    assert not any("lease" in dn for dn in ldap_site.dump())


def entries(site):
    ldif = site.tool("ldapsearch", "-LLL", "-b", ROOT).stdout
    return [each.entry for each in ldif_reader.read(Source("ldif", ldif.encode()))]


@pytest.mark.slow
def test_four_processes_that_are_killed_at_random_leave_a_serial_order(ldap_site, brisk):
    ldap_site.connect().import_file(write("site.yaml", operations.SITE))
    start, chance, layout = entries(ldap_site), random.Random(4), Layout.at(DN.parse(ROOT))
    times = {name: getattr(lease, name) for name in ("RENEWAL", "TERM", "EXPIRY")}

    def launch(number):
        options = {**ldap_site.options, "home": f"home-{number % 4}"}
        child = processes.Process(
            target=crowd.write_at_random, args=(os.getcwd(), ldap_site.url, options, number, times)
        )
        child.start()
        return child

    children, amid_plan = list(map(launch, range(4))), 0
    for number in range(4, 8):
        programs.wait_for(
            lambda: ldap_site.connect().pending() or not multiprocessing.active_children(), "a write"
        )
        time.sleep(chance.uniform(0, 0.05))
        for each in children:  # Whoever holds the lease just now is among them.
            if each.is_alive():
                os.kill(each.pid, signal.SIGKILL)
            each.join()
        amid_plan += bool(ldap_site.connect().pending())
        children = [launch(4 * number + each) for each in range(4)]
        time.sleep(lease.EXPIRY + 0.2)
    for each in children:
        each.join(120)
        assert each.exitcode == 0
    ldap_site.connect().recover()
    attempts = [pickle.loads(path.read_bytes()) for path in sorted(Path().glob("*.attempt"))]
    assert amid_plan and sum(each.verdict == "done" for each in attempts) > 5
    assert reference.has_serial_order(start, attempts, entries(ldap_site), layout)
    assert not [each for each in ldap_site.connect().check() if each.severity == "error"]


def test_an_intent_that_cannot_be_read_blocks_writes_until_it_is_given_up(ldap_site, impatient):
    ldap_site.force(
        f'dn: cn=dcmconf lease,{ROOT}\nobjectClass: applicationProcess\ndescription: {{"format": 2}}\n'
    )
    before = ldap_site.dump()
    with pytest.raises(dcmconf.ConflictError, match="newer dcmconf"):
        ldap_site.connect().reserve("A")
    assert ldap_site.dump() == before
    assert "Abandoned" in ldap_site.cli("recover", "--abandon", "--yes", code=1).out
    assert ldap_site.connect().reserve_title("A") == "A"
