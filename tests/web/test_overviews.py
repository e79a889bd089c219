"""The console reads the whole site again whenever it has changed, and for each account."""

import dcmconf
from dcmconf.web.overviews import Overviews
from tests.support.servers import Server


def test_a_view_is_kept_until_anyone_writes(site):
    overviews, mine, theirs = Overviews(), site.connect(), site.connect()
    theirs.provision("CT", host="ct", port=104, title="CT")
    for port in (105, 106):
        overviews.of(mine)
        theirs.set_device("CT", port=port)
        assert overviews.of(mine).reach("CT")[0][0].port == port
    theirs.remove_device("CT")
    assert overviews.of(mine).device("CT") is None


def test_a_view_is_reused_by_its_own_account_only(stack):
    server, overviews = Server.make(stack), Overviews()
    server.do("account add", "other", "--role", "reader")
    other = {"bind_dn": "other", "password_file": server.folder / "other.password"}
    first, again, theirs = (
        overviews.of(dcmconf.connect(server.url, **login)) for login in (server.admin, server.admin, other)
    )
    assert first is again and theirs is not first
