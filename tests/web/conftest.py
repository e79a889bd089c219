import pytest

from tests.support.console import console
from tests.support.sites import HOSPITAL, Site


@pytest.fixture
def site(start_server):
    return Site.on(start_server(load=HOSPITAL))


@pytest.fixture
def web(site, stack):
    return stack.enter_context(console(site))
