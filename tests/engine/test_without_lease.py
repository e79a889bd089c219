"""A site's own access rules may not let an account take the lease."""

import pytest

from tests.support.plain_slapd import plain_slapd
from tests.support.sites import ROOT, Site
from tests.support.writes import WRITES, cut, filled

RULES = f'access to dn.base="{ROOT}" by * read\naccess to * by * write'


@pytest.fixture
def admins(stack):
    (site := stack.enter_context(plain_slapd(extra=RULES))).initialize()
    return filled(site)


@pytest.mark.parametrize("name", WRITES)
def test_its_own_machine_finishes_what_was_cut_off(admins, name):
    site = Site(admins.url)
    before = admins.dump()
    steps = len(WRITES[name](directory := site.connect(home="first")))
    after = admins.dump()
    for step in range(1, steps + 1):
        directory.undo()
        assert admins.dump() == before
        cut(site, WRITES[name], step)
        assert directory.pending() == []
        assert [each.outcome for each in directory.recover()] == ["applied"] and admins.dump() == after


def test_it_takes_nothing_back_that_a_colleague_has_finished_and_edited(admins):
    cut(site := Site(admins.url), WRITES["import"], 4)
    WRITES["import"](colleague := admins.connect(home="colleague"))
    colleague.set_device("MR", description="edited")
    state = admins.dump()
    site.connect(home="first").recover()
    assert admins.dump() == state


def test_it_does_not_go_on_to_delete_an_entry_that_only_looks_the_same(admins):
    colleague = admins.connect(home="colleague")
    colleague.provision("Old", host="old", title="OLD")
    cut(site := Site(admins.url), WRITES["prune"], 1)
    colleague.remove_device("Old")
    colleague.provision("Old", host="old", title="OLD")
    (settled,) = site.connect(home="first").recover()
    assert settled.outcome == "interrupted" and colleague.device("Old").installed
