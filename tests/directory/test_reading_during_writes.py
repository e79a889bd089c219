import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import dcmconf
from dcmconf.directory.reads import snapshot
from tests.support.proxy import Proxy
from tests.support.servers import add_account
from tests.support.sites import content
from tests.support.writes import WRITES, cut, filled

QUESTIONS = {
    "resolve": lambda directory: directory.resolve("PACS"),
    "caller": lambda directory: directory.startup("CT"),
    "itself": lambda directory: directory.startup(title="PACS"),
    "device": lambda directory: directory.device_of("PACS"),
    "export": lambda directory: content(directory.export()),
}


@pytest.mark.parametrize("name", ["rename", "import", "prune"])
def test_a_whole_write_between_any_two_searches_gives_the_answer_from_before_or_after(ldap_site, name):
    writer = filled(ldap_site).connect()
    with Proxy(ldap_site.url) as proxy:
        for ask in QUESTIONS.values():
            reader = ldap_site.through(proxy).connect()
            proxy.heal()
            before, searches = ask(reader), proxy.searches
            for number in range(2, searches + 1):
                reader = ldap_site.through(proxy).connect()  # One that has asked before needs fewer searches.
                proxy.before_search(number, lambda: WRITES[name](writer))
                assert ask(reader) in (before, ask(writer))
                writer.undo()


def test_an_ae_is_never_missed_while_its_device_is_renamed_over_and_over(ldap_site):
    stop, names = threading.Event(), itertools.pairwise(["Archive", *(f"Name {n}" for n in range(60))])

    def poll(ask):
        with ldap_site.connect() as directory:
            return [ask(directory).endpoints[0].host for _ in iter(stop.is_set, True)]

    with ThreadPoolExecutor() as pool, filled(ldap_site).connect() as writer:
        polls = [
            pool.submit(poll, ask) for ask in (QUESTIONS["resolve"], lambda each: each.startup("CT").peers[0])
        ]
        try:
            for old, new in names:
                writer.rename_device(old, new)
        finally:
            stop.set()
    for each in polls:
        assert set(each.result()) == {"archive"} and len(each.result()) > 20


def test_a_half_changed_answer_is_unavailable_so_that_the_cache_answers(ldap_site, monkeypatch):
    monkeypatch.setattr(snapshot, "PATIENCE", 0.1)
    dn, password = add_account(filled(ldap_site).server.folder, "viewer", "reader")
    login = {"url": ldap_site.url, "bind_dn": dn, "password": password}
    before, exported = dcmconf.startup("CT", **login), ldap_site.export()
    cut(ldap_site, WRITES["rename-ae"], 2)
    cached = dcmconf.startup("CT", **login)
    assert (cached.source, cached.peers[0].endpoints) == ("cache", before.peers[0].endpoints)
    with pytest.raises(dcmconf.UnreachableError):
        ldap_site.connect().impact("VAULT")
    assert dcmconf.resolve("CT", **login).source == "directory"
    with pytest.raises(dcmconf.UnreachableError, match=r"a write by admin on .*Rename AE 'PACS'"):
        dcmconf.connect(**login).export()
    assert content(ldap_site.export()) == content(exported)  # An admin may read the intent, and sees past it.
