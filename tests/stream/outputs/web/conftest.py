import pytest

from tests.stream.outputs.web.support import chromium, watched_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    with watched_page(browser, "http://127.0.0.1:") as opened:
        yield opened
