import re
from datetime import date
from html import unescape

from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.report import write_report
from epf_pipeline.server.access import Access
from epf_pipeline_tests.browser import chromium
from epf_pipeline_tests.server.serving import PRICES, at, served

MARKUP = '<img src=x onerror="document.title=1"> `<i>` & co'


def test_the_first_page_keeps_markup_as_text_and_leads_to_the_report(copy):
    set_settings(copy, "methods", MARKUP, {"base": "naive_day"})
    set_settings(copy, "markets", "home", {"title": MARKUP, "methods": ["team", MARKUP]})
    up_to_date(copy).close()
    with served(copy) as client, chromium() as browser:
        assert "epf report home" in client.get("/markets/home").json()["error"]
        file = write_report(copy, "home")
        assert client.get("/markets/home").content == file.read_bytes()

        page = browser.new_page()
        page.set_default_timeout(240_000)
        page.goto(str(client.base_url))
        assert page.inner_text("#home h2") == MARKUP
        assert "<img src=x" in page.inner_text("#home [role=alert]")
        assert page.locator("img, i").count() == 0
        assert "Saturday 30 Mar 2024" in page.inner_text("#home .figures")
        for link in page.locator("a").all():
            assert client.get(link.get_attribute("href")).status_code in (200, 503)

        assert page.goto(f"{client.base_url}/v1/markets/<i>hom/prices").status == 404
        assert "no market '<i>hom'. Did you mean 'home'?" in page.get_by_role("alert").inner_text()
        assert page.locator("img, i").count() == 0
        page.click("text=All markets")
        page.click("text=Report")
        page.wait_for_selector(".chart svg")
        assert page.inner_text("h1") == MARKUP


def test_only_the_report_of_a_market_is_served(copy):
    copy.report_file("other").parent.mkdir()
    copy.report_file("other").write_text("private")
    with served(copy) as client:
        for name in ("other", "..%2Fepf.toml", "home.html", "%3Cscript%3E"):
            reply = client.get(f"/markets/{name}")
            assert (reply.status_code, reply.headers["content-type"]) == (404, "application/json")
            assert reply.headers["x-content-type-options"] == "nosniff"


def test_a_browser_gets_a_page_and_a_program_its_json(copy):
    browser = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
    with served(copy) as client:
        for path in ("/nothing", "/markets/hom", f"{PRICES}?days=0"):
            page, fault = client.get(path, headers=browser), client.get(path)
            assert (page.status_code, page.headers["content-type"]) == (fault.status_code, "text/html; charset=utf-8")
            assert fault.json()["error"][-20:] in unescape(page.text)
            assert re.search(r'href="(\./|(\.\./)+)markets/home"', page.text)
    with served(copy, Access(b"made-up")) as client:
        page = client.get("/", headers=browser)
    assert (page.status_code, "www-authenticate" in page.headers, "markets/home" in page.text) == (401, True, False)


def test_the_first_page_is_on_the_local_clock_and_its_links_hold_after_the_prices_have_ended(copy):
    set_settings(copy, "markets", "home", {"local_timezone": "Europe/Helsinki"})
    with at(date(2025, 1, 10), "12:00"), served(copy) as client:
        page = client.get("/").text
        (link,) = re.findall(r'href="([^"]*csv)"', page)
        rows = client.get(unescape(link)).text.splitlines()
    assert all(text in page for text in ("Europe/Helsinki", "gate closure 13:00", "Saturday 30 Mar 2024"))
    assert rows[-1].startswith("2024-04-06T21:45:00Z")
