"""The viewer in real Chromium."""

import pytest

from errtrace.sources.store import StoreSource
from tests.support.programs import require_program
from tests.support.recorded import story, write
from tests.support.scenes import stored, timeout
from tests.viewer.conftest import viewing

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PAGES = ["/", "/groups", "/requests/deep", "/requests/reused", "/requests/nasty", "/requests/long"]


@pytest.fixture(scope="module")
def browser():
    chromium = require_program("chromium")
    expect.set_options(timeout=20_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def page(browser, client):
    """Fails the test on a script error, a policy violation, or a request that leaves this machine."""
    complaints = []
    with browser.new_context(
        base_url=str(client.base_url), timezone_id="Asia/Tokyo", locale="en-GB"
    ) as context:
        page = context.new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on(
            "request", lambda sent: sent.url.startswith("http://127.0.0.1:") or complaints.append(sent.url)
        )
        yield page
    assert complaints == []


def test_from_a_pasted_body_to_the_diagnosis_by_keyboard(page):
    page.goto("/")
    page.keyboard.press("/")
    page.keyboard.insert_text('{"title": "Gateway Timeout",\n "request_id": "SLOW"}')
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(
        "Dependency failure: payments, read timeout at 300 of 300 ms; "
        "outcome unknown, so verify before retrying."
    )
    expect(page.locator(".request time")).to_contain_text("GMT+9")
    for _ in range(15):
        page.keyboard.press("Tab")
        if page.locator("summary:focus", has_text="payments").count():
            break
    page.keyboard.press("Enter")
    expect(page.locator("details[open]")).to_contain_text("errtrace.timeout.budget_ms")


def test_budgets_are_drawn_to_scale_and_retries_grouped(page):
    page.goto("/requests/deep")
    expect(page.locator(".group")).to_contain_text("ledger 3 attempts")
    attempt = page.locator("summary", has_text="Attempt 3")
    expect(attempt).to_contain_text("Root cause")
    bar, budget = (
        attempt.locator(part).evaluate("rect => rect.getBBox().width") for part in (".bar", ".budget")
    )
    assert bar / budget == pytest.approx(20 / 50, abs=0.01)
    page.locator(".trail").get_by_role("link", name="billing").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Dependency failure: ledger")


def test_filters_make_a_url_that_can_be_shared(page):
    page.goto("/")
    expect(
        page.get_by_role("region", name="Product exits").get_by_role("link", name="Conflict: 1")
    ).to_be_visible()
    page.get_by_role("combobox", name="Dependency").select_option("payments")
    page.get_by_role("button", name="Filter").click()
    page.wait_for_url("**/?since=1h&dependency=payments#recent")
    expect(page.locator(".failures tbody tr")).to_have_count(3)
    page.locator(".failures tbody tr").first.click()
    expect(page.get_by_role("table", name="Similar failures").locator("tbody tr")).to_have_count(2)


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    """The URL of a viewer on two releases, a new crash and an outage."""
    with viewing(StoreSource(write(tmp_path_factory.mktemp("story") / "traces.db", story()))) as client:
        yield str(client.base_url)


def test_from_the_first_page_to_a_new_crash_and_one_of_its_requests(page, told):
    page.goto(told)
    expect(page.get_by_role("table", name="Requests with no answer")).to_contain_text("stock")
    first = page.get_by_role("table", name="Groups").locator("tbody tr").first
    expect(first).to_contain_text("New in 2.3.0")
    first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text("KeyError in total (shop/cart.py)")
    expect(page.get_by_role("region", name="What its failures share")).to_contain_text("all 12 failures")
    expect(page.get_by_role("region", name="Stack")).to_contain_text("/srv/shop/cart.py:7")
    page.get_by_role("link", name="See all").click()
    expect(page.locator("#failures tbody tr")).to_have_count(12)
    page.locator("#failures tbody tr").first.click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("KeyError")


def test_a_reused_id_lists_every_match(page):
    page.goto("/requests/reused")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Succeeded")
    page.get_by_role("region", name="2 requests have this ID").get_by_role("link", name="taken").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Conflict: taken")


def test_recorded_markup_stays_text(page):
    for path in ("/", "/requests/nasty", "/?service=<img src=x>"):
        page.goto(path)
        text = page.locator("main").text_content()
        assert "<img src=x" in text
        assert "\u202e" not in text
        assert page.locator("main img, main script").count() == 0


@pytest.mark.parametrize("width", [360, 900])
def test_nothing_is_wider_than_the_window(page, width, told):
    page.set_viewport_size({"width": width, "height": 700})
    cut_off = "[...document.querySelectorAll('html, .card')].filter(e => e.scrollWidth > e.clientWidth + 1)"
    page.goto("/groups")
    groups = page.locator(".groups a").evaluate_all("all => all.map(link => link.href)")
    for path in (*PAGES, *groups[:4], told):
        page.goto(path)
        assert page.evaluate(f"{cut_off}.map(e => e.className)") == [], path


def test_the_matches_of_a_reused_id_can_be_told_apart_on_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 700})
    page.goto("/requests/reused")
    widths = page.locator(".matches a > *").evaluate_all("all => all.map(e => e.scrollWidth - e.clientWidth)")
    assert set(widths) == {0}


def test_the_theme_follows_the_system_until_it_is_chosen(page):
    page.emulate_media(color_scheme="dark")
    page.goto("/")
    expect(page.locator("body")).to_have_css("background-color", "rgb(13, 15, 20)")
    page.get_by_role("button", name="Switch between light and dark").click()
    page.goto("/requests/slow")
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 248)")


def test_new_failures_appear_by_themselves(page, tmp_path):
    def until(locator, count):
        for _ in range(100):
            page.clock.run_for(5000)
            page.wait_for_timeout(100)
            if locator.count() == count:
                return True
        return False

    path = tmp_path / "traces.db"
    with viewing(StoreSource(path)) as client:
        page.clock.install()
        page.goto(str(client.base_url))
        expect(page.get_by_role("heading", level=1)).to_have_text("Nothing has been recorded yet")
        for count in (1, 2):
            stored(path, timeout())
            assert until(page.locator(".failures tbody tr"), count)
        page.close()
