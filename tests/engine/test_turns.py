"""Two writers at once, on a real server."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import dcmconf
from dcmconf import NotFoundError, UnreachableError
from dcmconf.directory.planning.draft import Draft
from dcmconf.engine import lease
from tests.support import programs
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import DEVICES, REGISTRY, content, device_ldif
from tests.support.writes import WRITES, cut, filled

ARCHIVE = f"dicomDeviceName=Archive,{DEVICES}"


@pytest.fixture
def proxy(stack, ldap_site):
    return stack.enter_context(Proxy(filled(ldap_site).url))


def during(site, proxy, first, step, second):
    """Starts `second` while `first` is at that step. Returns the future of `second`."""
    with ThreadPoolExecutor() as pool, Proxy(site.url) as watch:
        other, started = site.through(watch).connect(home="other"), []

        def start():
            started.append(pool.submit(second, other))
            programs.wait_for(lambda: watch.searches > 5, "the second to ask twice")
            assert watch.steps == 0

        proxy.before_write(step, start, step=True)
        first(site.through(proxy).connect())
    return started[0]


def test_an_ae_that_is_added_during_a_rename_is_not_left_with_the_old_name(ldap_site, proxy):
    second = during(ldap_site, proxy, WRITES["rename"], 2, lambda other: other.add_ae("Archive", "SECOND"))
    assert isinstance(second.exception(), NotFoundError) and ldap_site.connect().check() == []


def test_a_peer_that_is_added_during_its_rename_is_known_to_be_gone(ldap_site, proxy):
    ldap_site.connect().provision("MR", host="mr", title="MR")
    second = during(
        ldap_site,
        proxy,
        WRITES["rename-ae"],
        2,
        lambda other: other.set_ae("MR", add={"preferred_called": ["PACS"]}),
    )
    assert second.result().notes == ["The peer 'PACS' is not in the directory yet."]


def test_a_rename_during_a_remove_leaves_nothing_behind(ldap_site, proxy):
    second = during(ldap_site, proxy, WRITES["remove"], 4, WRITES["rename"])
    assert isinstance(second.exception(), NotFoundError)
    assert not [dn for dn in ldap_site.dump() if "Archive" in dn or "Vault" in dn]


def test_the_lease_is_not_held_while_a_person_is_asked(ldap_site):
    directory, seen = filled(ldap_site).connect(), []
    directory.confirm = lambda plan: seen.append(ldap_site.connect().pending())
    WRITES["remove"](directory)
    assert seen == [[]] and [each.name for each in directory.devices()] == ["CT"]


def test_long_planning_keeps_the_lease(ldap_site, brisk, monkeypatch):
    plan, planning, order = Draft.plan, threading.Event(), []

    def slow(draft, edit):
        if not planning.is_set():
            planning.set()
            time.sleep(lease.EXPIRY * 1.5)
        order.append(made := plan(draft, edit))
        return made

    monkeypatch.setattr(Draft, "plan", slow)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(ldap_site.connect().reserve_title, template="T{n}")
        planning.wait()
        assert ldap_site.connect().reserve_title(template="T{n}") == "T2"
    assert first.result() == "T1" and len(order) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["set", "add", "rename-ae", "remove"])
def test_a_delayed_request_leaves_the_outcome_open_and_cannot_land_after_it_is_settled(
    ldap_site, proxy, brisk, name
):
    action = WRITES.get(name) or (lambda directory: directory.set_device("Archive", description="late"))
    before, first = ldap_site.dump(), ldap_site.through(proxy).connect(timeout=0.5)
    proxy.delay({"rename-ae": 2, "remove": 7}.get(name, 1), step=True)
    with pytest.raises(UnreachableError, match="The outcome is open") as caught:
        action(first)
    assert "Nothing was changed" not in str(caught.value)
    other = ldap_site.connect(home="other")
    assert [each.outcome for each in other.recover()] == ["applied"]
    other.undo(other.server_plans()[0].id)  # Now the request would fit again.
    assert proxy.deliver() == 122 and ldap_site.dump() == before


def test_a_delayed_request_whose_client_gets_through_again_is_written_once(ldap_site, proxy, brisk):
    first = ldap_site.through(proxy).connect(timeout=0.5)
    proxy.delay(1, stay_down=False, step=True)
    first.reserve("LATE")
    first.release_title("LATE")
    assert proxy.deliver() == 122 and first.reservation("LATE") is None


@pytest.mark.parametrize("delivered", [False, True])
def test_a_brief_cut_at_any_write_does_not_stop_a_plan(ldap_site, proxy, brisk, delivered):
    for number in range(1, 7):
        directory = ldap_site.through(proxy).connect()
        proxy.cut(number, delivered=delivered, stay_down=False)
        directory.rename_device(*(("Archive", "Vault") if number % 2 else ("Vault", "Archive")))
        assert directory.check() == []


@pytest.mark.slow
def test_a_writer_that_was_stopped_writes_nothing_when_it_goes_on(ldap_site, proxy, impatient, stack):
    command = [*programs.DCMCONF, "device", "remove", "Archive", "--force", "--yes"]
    proxy.before_write(3, lambda: os.kill(process.pid, signal.SIGSTOP), step=True)
    process = stack.enter_context(
        programs.running(command, log="first.log", env={**os.environ, **ldap_site.through(proxy).env})
    )
    programs.wait_for(lambda: proxy.steps == 3, "the third step")
    before = ldap_site.connect(home="other")
    before.recover()
    before.undo(before.server_plans()[0].id)
    state = ldap_site.dump()
    time.sleep(lease.TERM)  # It would be that late, had the takeover not been hurried.
    os.kill(process.pid, signal.SIGCONT)
    assert process.wait(60) == 5 and ldap_site.dump() == state


def test_ctrl_c_takes_the_plan_back(ldap_site):
    directory, before = filled(ldap_site).connect(), ldap_site.dump()

    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    directory.progress = interrupt
    with pytest.raises(KeyboardInterrupt):
        WRITES["remove"](directory)
    assert ldap_site.dump() == before
    directory.progress = None
    assert len(directory.undo()) == 0


def test_a_write_that_the_server_refuses_midway_is_rolled_back():
    rules = "access to filter=(objectClass=dicomTransferCapability) by * read\naccess to * by * write"
    with plain_slapd(extra=rules) as site:
        site.initialize()
        before = site.dump()
        with pytest.raises(dcmconf.DeniedError, match="Nothing was changed"):
            WRITES["add"](dcmconf.connect(site.url))
        assert site.dump() == before


@pytest.mark.parametrize(
    ("theirs", "ours", "field", "expected", "undone"),
    [
        (
            "add: dicomPreferredCalledAETitle\ndicomPreferredCalledAETitle: A",
            {"add": {"preferred_called": ["B"]}},
            "preferred_called",
            ["PACS", "A", "B"],
            ["PACS", "A"],
        ),
        (
            "add: dicomDescription\ndicomDescription: theirs",
            {"clusters": ["ours"]},
            "description",
            "theirs",
            "theirs",
        ),
        (
            "replace: dicomVendorData\ndicomVendorData: theirs",
            {"vendor_data": [b"ours"]},
            "vendor_data",
            [b"ours"],
            [b"theirs"],
        ),
    ],
)
def test_a_client_that_takes_no_lease_does_not_lose_its_change(
    ldap_site, proxy, theirs, ours, field, expected, undone
):
    change = f"dn: dicomAETitle=CT,dicomDeviceName=CT,{DEVICES}\nchangetype: modify\n{theirs}\n"
    proxy.before_write(1, lambda: ldap_site.tool("ldapmodify", input=change), step=True)
    directory = ldap_site.through(proxy).connect()
    directory.set_ae("CT", **ours)
    assert getattr(directory.device("CT").aes[0], field) == expected
    directory.undo()
    assert getattr(directory.device("CT").aes[0], field) == undone


@pytest.mark.parametrize(
    "theirs", [device_ldif("New", "OTHER"), device_ldif("Other", "NEW1")], ids=["name", "title"]
)
@pytest.mark.parametrize("step", [1, 2])
def test_a_plan_whose_place_another_client_has_taken_goes_back(ldap_site, impatient, theirs, step):
    before = filled(ldap_site).dump()
    cut(ldap_site, WRITES["add"], step, delivered=False)
    ldap_site.tool("ldapadd", "-c", input=theirs, check=False)
    expected = before | content(theirs)
    (settled,) = ldap_site.connect().recover()
    assert settled.outcome == "rolled back", settled
    assert ldap_site.dump() == expected


def test_settling_a_remove_spares_the_device_that_another_client_has_added_again(ldap_site, impatient):
    original = filled(ldap_site).cli("export", "--device", "CT").out
    cut(ldap_site, lambda directory: directory.remove_device("CT"), 7)
    assert f"dicomAETitle=CT,{REGISTRY}" not in ldap_site.dump()
    ldap_site.force(original)
    expected = {dn: values for dn, values in ldap_site.dump().items() if "lease" not in dn}
    ldap_site.connect().recover()
    assert ldap_site.dump() == expected


def test_settling_keeps_what_another_client_has_set_since(ldap_site, impatient):
    cut(filled(ldap_site), WRITES["import"], 1)
    ldap_site.tool(
        "ldapmodify",
        input=f"dn: {ARCHIVE}\nchangetype: modify\nreplace: dicomDescription\ndicomDescription: theirs\n",
    )
    (settled,) = (directory := ldap_site.connect()).recover()
    assert settled.outcome == "applied" and "that value stays" in settled.problems[0]
    assert directory.device("Archive").description == "theirs" and directory.resolve("MR").endpoints
