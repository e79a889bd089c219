import time
from datetime import UTC, datetime

import pytest

import dcmconf
from dcmconf import ConflictError, NotFoundError
from tests.support.servers import add_account
from tests.support.sites import DEVICES, write
from tests.support.writes import WRITES, cut, filled


@pytest.fixture
def colleague(ldap_site):
    dn, password = add_account(filled(ldap_site).server.folder, "second", "admin")
    return dcmconf.connect(ldap_site.url, bind_dn=dn, password=password, home="colleague")


def test_everyones_changes_are_listed_by_plan_without_the_marks(ldap_site, colleague):
    WRITES["add"](colleague)
    WRITES["rename"](ldap_site.connect())
    colleague.remove_device("New")
    plans = ldap_site.cli("history", "--plans", "--json").json
    assert [(each["summary"], each["user"].split(",")[0], len(each["changes"])) for each in plans[:3]] == [
        ("Remove device 'New'", "cn=second", 6),
        ("Rename device 'Archive' to 'Vault'", "cn=admin", 2),
        ("Add device 'New' with AE 'NEW1'", "cn=second", 6),
    ]
    for arguments in (["--server"], ["--server", "--json"], ["New"], ["New", "--json"]):
        shown = ldap_site.cli("history", *arguments).out
        assert "'New'" in shown and "Unfinished" not in shown and "lease" not in shown
    rows = ldap_site.cli("history", "--server", "--json", "--limit", 7).json
    assert [each["plan"] for each in rows] == [plans[0]["id"]] * 6 + [plans[1]["id"]]


def test_the_list_can_be_narrowed_by_time_and_by_account(ldap_site, colleague):
    colleague.reserve("EARLY")
    time.sleep(1.05)
    moment = datetime.now(UTC).isoformat()
    colleague.reserve("LATE")
    ldap_site.connect().reserve("MINE")

    def listed(*options):
        return [each["summary"] for each in ldap_site.cli("history", "--plans", "--json", *options).json]

    assert listed("--user", "SECOND") == ["Reserve title 'LATE'", "Reserve title 'EARLY'"]
    assert listed("--since", moment) == ["Reserve title 'MINE'", "Reserve title 'LATE'"]
    assert listed("--since", "400d") == listed() and listed("--since", "2999-01-01") == []
    assert "neither a time" in ldap_site.cli("history", "--since", "lately", code=1).err


@pytest.mark.parametrize("name", WRITES)
def test_an_admin_undoes_anothers_plan_from_any_machine(ldap_site, colleague, name):
    before = ldap_site.dump()
    WRITES[name](colleague)
    after, directory = ldap_site.dump(), ldap_site.connect()
    ldap_site.cli("undo", directory.server_plans()[0].id, "--yes")
    assert ldap_site.dump() == before
    assert [each.state for each in directory.server_plans(limit=2)] == ["applied", "undone"]
    assert len(colleague.undo()) == 0
    directory.undo(directory.server_plans()[0].id)
    assert ldap_site.dump() == after


def test_such_an_undo_is_refused_where_the_same_has_been_changed_since(ldap_site, colleague):
    colleague.set_device("CT", model="first", vendor_data=[b"\0\xff"])
    directory = ldap_site.connect()
    first = directory.server_plans()[0].id
    directory.set_device("CT", model="second")
    with pytest.raises(ConflictError, match="changed since"):
        directory.undo(first)
    directory.undo()
    directory.undo(first)
    assert (directory.device("CT").model, directory.device("CT").vendor_data) == (None, [])
    for unknown in ("h000000000", "nonsense", "zzzzzzzzzz"):
        with pytest.raises(NotFoundError):
            directory.undo(unknown)


def test_a_plan_that_another_has_finished_is_one_plan_by_its_author(ldap_site, colleague, impatient):
    before = ldap_site.dump()
    cut(ldap_site, WRITES["add"], 3)
    assert colleague.server_plans()[0].state == "unfinished"
    change = "changetype: modify\nadd: dicomManufacturer\ndicomManufacturer: Raw\n"
    ldap_site.tool("ldapmodify", input=f"dn: dicomDeviceName=CT,{DEVICES}\n{change}")
    colleague.recover()
    raw, plan = colleague.server_plans(limit=2)
    assert (plan.user.split(",")[0], plan.state, len(plan.changes)) == ("cn=admin", "applied", 6)
    assert raw.summary == "Modify device 'CT'"
    colleague.undo(plan.id)
    colleague.undo(raw.id)
    assert ldap_site.dump() == before


def test_a_devices_plan_is_listed_and_can_be_undone(ldap_site, colleague):
    dn, password = add_account(ldap_site.server.folder, "ct", "device", "--device", "CT")
    before = ldap_site.dump()
    file = write("ct.yaml", "devices: [{name: CT, model: m, host: moved, port: 1, aet: CT}]")
    dcmconf.connect(ldap_site.url, bind_dn=dn, password=password).import_file(file)
    (plan,) = colleague.server_plans(user="ct")
    assert (plan.summary, plan.devices, len(plan.changes)) == ("Import ct.yaml", ["CT"], 2)
    colleague.undo(plan.id)
    assert ldap_site.dump() == before


def test_a_value_that_was_deleted_in_another_spelling_is_listed_and_comes_back(ldap_site, colleague):
    colleague.set_device("CT", departments=["Radiology", "ER"])
    name = "dicomInstitutionDepartmentName"
    change = f"changetype: modify\ndelete: {name}\n{name}: radiology"
    ldap_site.tool("ldapmodify", input=f"dn: dicomDeviceName=CT,{DEVICES}\n{change}\n")
    colleague.undo(colleague.server_plans()[0].id)
    assert colleague.device("CT").departments == ["Radiology", "ER"]
