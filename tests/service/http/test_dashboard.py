"""The dashboard, in headless Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

from devtools.forked import ForkedService
from devtools.service import traffic
from tests.needs import tool

TOKEN = "a-secret-token"
MARKUP = "<i>{}</i>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    traffic(hours=4, nodes=["fra", MARKUP.format("lhr")], key="/" + MARKUP).write_csv(
        folder / "log.csv"
    )
    with ForkedService(folder, "log.csv", "--set=fleet.capacity=1MB", token=TOKEN) as service:
        service.settled(14_400)
        yield service


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"))


@pytest.fixture
def locked(browser, service):
    """A page that must raise no error, and ask no other server for anything."""
    page, errors, asked = browser.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: asked.append(request.url))
    page.goto(service.url)
    yield page
    page.close()
    assert errors == []
    assert all(url.startswith(service.url) for url in asked)


def sign_in(page, token):
    page.fill("#token", token)
    page.get_by_role("button", name="Sign in").click()


@pytest.fixture
def page(locked):
    sign_in(locked, TOKEN)
    expect(locked.locator("[name=round]")).to_have_value("1h")
    return locked


def test_a_wrong_token_is_refused_and_the_right_one_lasts_through_a_reload(locked):
    sign_in(locked, "guess")
    expect(locked.locator("#sign-in-note")).to_contain_text("refused")
    expect(locked.locator("main")).to_be_hidden()
    sign_in(locked, TOKEN)
    locked.reload()
    expect(locked.locator("#summary")).to_contain_text("14,400 requests")


def test_it_shows_the_gain_the_fleet_and_decisions_with_names_kept_as_text(page, service):
    recent = service.status()["recent"]
    gain = 1 - recent["active"]["mean_latency_ms"] / recent["lru"]["mean_latency_ms"]
    expect(page.locator("#gains strong").first).to_have_text(f"\N{MINUS SIGN}{gain:.0%}")
    expect(page.locator("#gains polyline")).to_have_count(6)
    assert set(page.locator(".node b").all_inner_texts()) == {"<i>lhr</i>", "fra"}

    key = page.locator("#decisions .key").first
    key.click()
    expect(page.locator("#explanation")).to_contain_text(key.inner_text())
    page.fill("#key", "https://cdn.example/<i>0</i>")
    page.get_by_role("button", name="Explain").click()
    expect(page.locator("#explanation")).to_contain_text("<i>lhr</i>: pinned, because")
    expect(page.locator("i")).to_have_count(0)


def test_the_form_tunes_tries_a_shadow_promotes_and_undoes(page, service):
    def policy():
        return service.http.get("/api/v1/policy").json()

    note = page.locator("#tune-note")
    page.fill("[name=round]", "soon")
    page.click("#apply")
    expect(note).to_contain_text("not a duration")

    page.fill("[name=round]", "30m")
    page.fill("#shadow-name", "brisk")
    page.press("#shadow-name", "Enter")
    expect(page.locator(".shadow")).to_contain_text("brisk round=1800")
    assert policy()["round"] == 3600
    page.click(".promote")
    expect(page.locator("[name=round]")).to_have_value("30m")
    assert policy()["round"] == 1800

    page.click("#undo")
    expect(page.locator("[name=round]")).to_have_value("1h")
    page.click("#pause")
    expect(page.locator("#state")).to_have_text("publishing paused")


def test_an_edit_begun_before_someone_elses_is_refused_once_and_kept(page, service):
    page.fill("[name=origin_cost]", "5")
    service.http.patch("/api/v1/policy", json={"origin_cost": 99})
    page.click("#apply")
    expect(page.locator("#tune-note")).to_contain_text("someone else")
    assert service.http.get("/api/v1/policy").json()["origin_cost"] == 99

    expect(page.locator("#history")).to_contain_text("origin_cost=99")
    page.click("#apply")
    expect(page.locator("#history")).to_contain_text("origin_cost=5")
