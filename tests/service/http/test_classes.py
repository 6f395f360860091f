"""Classes of content in a running service: its API, commands, metrics and dashboard."""

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from devtools.forked import ForkedService
from devtools.service import FLEET, NODES, traffic
from tests.needs import tool

FOLDER = "/<img src=x onerror=alert(1)>\x1b[2J\u202e/"
SHOWN = r"/<img src=x onerror=alert(1)>\x1b[2J\u202e/*.iso"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classes")
    small = traffic(hours=3, key="/pages/{}.html").with_columns(size=2000)
    large = traffic(hours=3, key=FOLDER + "{}.iso").with_columns(size=5_000_000)[::4]
    pl.concat([small, large]).sort("time").write_csv(folder / "log.csv")
    with ForkedService(folder, "log.csv", *FLEET, "--set=fleet.capacity=200MB") as service:
        service.settled(len(small) + len(large))
        yield service


def test_status_lists_the_classes_as_text_and_the_metrics_only_count_them(service):
    classes = service.status()["plan"]["classes"]
    traits = {each["patterns"][0]: each["traits"] for each in classes}
    assert traits.keys() == {"/pages/*.html", FOLDER + "*.iso"}
    assert traits[FOLDER + "*.iso"].startswith("large (about 5MB)")
    printed = service.command("status").stdout
    assert SHOWN in printed
    assert "\x1b" not in printed
    assert all(each["misses"] in printed for each in classes)
    assert service.metric("restock_classes") == 2
    assert "pages" not in service.http.get("/metrics").text


def test_a_key_that_was_never_requested_has_a_family_a_class_and_paths(service):
    key = FOLDER + "new.iso"
    answer = service.http.get("/api/v1/explain", params={"key": key}).json()
    assert (answer["known"], answer["size"], answer["nodes"]) == (False, None, [])
    assert answer["family"] == FOLDER + "*.iso"
    assert answer["content_class"] in service.status()["plan"]["classes"]
    assert answer["content_class"]["patterns"] == [answer["family"]]
    assert [path["node"] for path in answer["paths"]] == [*NODES]
    result = service.command("explain", key)
    assert result.returncode == 0
    assert f"Its family is {SHOWN}, which is in class" in result.stdout
    assert "A miss at ams" in result.stdout
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize(
    ("pasted", "key"),
    [
        (" https://cdn.example/pages/new.html#top", "/pages/new.html"),
        ("pages/new.html", "/pages/new.html"),
        ("/elsewhere/new.bin?v=2", "/elsewhere/new.bin?v=2"),
        ("http://[junk", "http://[junk"),
    ],
)
def test_an_unknown_url_is_routed_as_the_key_that_looks_like_the_fleets(service, pasted, key):
    answer = service.http.get("/api/v1/explain", params={"key": pasted}).json()
    assert (answer["key"], answer["routed_key"]) == (pasted, key)


def test_the_dashboard_shows_the_classes_with_patterns_kept_as_text(service):
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=tool("chromium")).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(service.url)
        expect(page.locator("#classes li")).to_have_count(2, timeout=30_000)
        expect(page.locator("#classes")).to_contain_text(SHOWN)
        for each in service.status()["plan"]["classes"]:
            expect(page.locator("#classes")).to_contain_text(each["kept"])
        page.fill("#key", FOLDER + "new.iso")
        page.get_by_role("button", name="Explain").click()
        expect(page.locator("#explanation")).to_contain_text(SHOWN, timeout=30_000)
        assert page.locator("img").count() == 0
    assert errors == []
