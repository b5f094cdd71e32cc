from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.report import write_report
from epf_pipeline_tests.browser import chromium
from epf_pipeline_tests.server.serving import served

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
        page.goto(str(client.base_url))
        assert page.inner_text("#home h2") == MARKUP
        assert "<img src=x" in page.inner_text("#home [role=alert]")
        assert page.locator("img, i").count() == 0
        assert "Sun 31 Mar 2024, 00:00" in page.inner_text("#home .figures")
        for link in page.locator("a").all():
            assert client.get(link.get_attribute("href")).status_code in (200, 503)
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
