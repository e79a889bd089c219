"""The release is killed amid a write, and the checkout finds its journal and what it left."""

import pytest

from dcmconf.directory.reads import snapshot
from tests.support.proxy import Proxy
from tests.support.sites import content, write
from tests.support.writes import MORE, filled

COMMANDS = {
    "add": ["device", "add", "New", "--host", "new", "--port", "1", "--aet-template", "NEW{n}"],
    "rename": ["ae", "rename", "PACS", "VAULT"],
    "remove": ["device", "remove", "Archive", "--force", "--yes"],
    "import": ["import", "more.yaml"],
}


@pytest.fixture
def kill(release, ldap_site, monkeypatch):
    monkeypatch.setattr(snapshot, "PATIENCE", 0)
    write("more.yaml", MORE)
    filled(ldap_site)

    def at(name, number):
        with Proxy(ldap_site.url) as proxy:
            proxy.cut(number, delivered=True, then=lambda: (process.kill(), process.wait()))
            process = release.popen(*COMMANDS[name], env=ldap_site.through(proxy).env)
            assert process.wait() == -9

    return at


@pytest.mark.parametrize(("name", "number"), [("add", 4), ("rename", 2), ("remove", 3), ("import", 4)])
def test_recover_finishes_it_and_undo_takes_it_back(ldap_site, kill, name, number):
    before = ldap_site.dump()
    ldap_site.cli(*COMMANDS[name])
    after = ldap_site.dump()
    ldap_site.cli("undo", "--yes")
    kill(name, number)
    assert ldap_site.cli("history", "--json").json[0]["state"] == "unfinished"
    assert "is now finished" in ldap_site.cli("recover").out and ldap_site.dump() == after
    ldap_site.cli("undo", "--yes")
    assert ldap_site.dump() == before
    kill(name, number)
    ldap_site.cli("undo", "--yes")
    assert ldap_site.dump() == before and "No write was left" in ldap_site.cli("recover").out


def test_its_journal_causes_no_write_by_itself_but_the_same_command_finishes_it(ldap_site, kill):
    kill("add", 4)
    state = ldap_site.dump()
    assert "'dcmconf recover' finishes it" in ldap_site.cli("aet", "reserve", "UNRELATED").err
    assert state.items() <= ldap_site.dump().items() and len(ldap_site.dump()) == len(state) + 1
    ldap_site.cli(*COMMANDS["add"])
    assert [each["title"] for each in ldap_site.cli("ae", "list", "--json").json] == ["CT", "NEW1", "PACS"]


def test_what_a_colleague_has_mended_stays(ldap_site, kill):
    whole = write("whole.ldif", ldap_site.export())
    kill("remove", 3)
    (colleague := ldap_site.connect(home="colleague")).import_file(whole)
    colleague.set_device("Archive", model="edited")
    state = ldap_site.dump()
    ldap_site.cli("recover", code=None)
    assert ldap_site.dump() == state
    colleague.undo()
    assert ldap_site.dump() == content(whole.read_bytes())
