import pytest
from playwright.sync_api import sync_playwright

from tests.support import programs
from tests.support.browser import sign_in
from tests.support.console import console
from tests.support.sites import HOSPITAL, Site


@pytest.fixture
def site(start_server):
    return Site.on(start_server(load=HOSPITAL))


@pytest.fixture
def web(site, stack):
    return stack.enter_context(console(site))


@pytest.fixture(scope="module")
def browser():
    offline = [
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=programs.need("chromium"), args=offline)


@pytest.fixture
def page(browser):
    """Fails the test if a script breaks, breaks the content policy, or opens a dialog."""
    trouble = []
    with browser.new_context() as context:
        opened = context.new_page()
        opened.on("pageerror", lambda error: trouble.append(error))
        opened.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        opened.on(
            "console",
            lambda message: "Content Security Policy" in message.text and trouble.append(message.text),
        )
        yield opened
    assert not trouble


@pytest.fixture
def admin(page, web, site):
    sign_in(page, web, "admin", site.server.password)
    return page
