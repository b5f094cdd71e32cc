"""One market's report in a browser: before the auction, after it, and four days late."""

import shutil

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.report import write_report
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.processes import wait_for
from epf_pipeline_tests.report.test_page import cells, trace
from epf_pipeline_tests.server.serving import PRICES, answer, at, berlin, served

CHEAPEST = "/v1/markets/home/cheapest"


def built(lake, folder, day, clock, **settings):
    lake = Lake.open(shutil.copytree(lake.root, folder / "lake"))
    with at(day, clock):
        set_settings(lake, "markets", "home", settings)
        return lake, write_report(lake, "home")


def assert_recommends(page, lake, day, clock, zone="Europe/Berlin"):
    """What the route finds at that moment, which other tests hold against a search."""
    with at(day, clock), served(lake) as client:
        found = answer(client, CHEAPEST)
    start, card = pd.Timestamp(found["start"]).tz_convert(zone), page.inner_text("#week .best.buy")
    assert cells(page, "#week .best.buy b") == pytest.approx([found["mean"]], abs=0.0051)
    assert f"{start:%A} {start.day}, {start:%H:%M}" in card
    assert card.endswith("cleared" if found["known"] else "forecast")
    return start


def test_before_the_auction_tomorrow_is_a_forecast_and_the_rest_of_today_counts(spring, tmp_path, opened):
    eve = spring.day - DAY
    tariff = {"currency": "SEK", "exchange_rate": 11, "vat": 0.25}
    tariff["grid_fees"] = [{"per_kwh": -3, "from": "19:00", "to": "22:00", "months": [3], "days": "off"}]
    tariff["grid_fees"] += [{"per_kwh": 0.5}]
    lake, file = built(spring.morning, tmp_path, eve, "10:40", tariff=tariff, local_timezone="Europe/Helsinki")
    with opened(file, at=berlin(eve, "11:20")) as page:
        assert page.inner_text("#week h2") == "The week ahead"
        assert not any(page.is_visible(part) for part in ("#old", "#day-over", "#week-over", "#all-markets"))
        assert assert_recommends(page, lake, eve, "11:20", "Europe/Helsinki").hour == 19
        assert "SEK/kWh" in page.inner_text("#week .best.buy")
        assert all(title.endswith(", forecast") for title in page.locator("#forecast dt").all_inner_texts())

        assert all(part in page.inner_text("header") for part in ("Europe/Helsinki", "begins at 01:00", "11:40"))
        assert page.locator("#hours td:first-child").all_text_contents()[:3] == ["01:00", "02:00", "04:00"]
        assert "09:00\N{EN DASH}21:00" in page.inner_text("#forecast .figures")
        with page.expect_download() as download:
            page.click("text=Download CSV")
        numbers = pd.read_csv(download.value.path())
    with at(eve, "11:20"), served(lake) as client:
        rows, door = (pd.DataFrame(answer(client, PRICES, start=eve, tariff=on)) for on in (False, True))
    assert list(pd.to_datetime(numbers["start"], utc=True)) == list(pd.to_datetime(rows["start"]))
    assert list(numbers["known"]) == list(rows["known"])
    assert list(numbers["value"]) == pytest.approx(list(rows["value"]), abs=1e-4)
    assert list(numbers["sek_per_kwh"]) == pytest.approx(list(door["value"]), abs=1e-4)


def test_the_evening_s_page_has_the_cleared_prices_and_four_days_on_it_says_its_age(spring, tmp_path, opened):
    day = spring.day
    lake, file = built(spring.afternoon, tmp_path, day - DAY, "14:05")
    quarters = spring.prices[spring.prices.index >= berlin(day)]
    hours = quarters.resample("h").mean()
    with opened(file, at=berlin(day - DAY, "18:00")) as page:
        assert all(title.endswith(", cleared") for title in page.locator("#forecast dt").all_inner_texts())
        figures = [hours.mean(), hours[berlin(day, "08:00") : berlin(day, "19:00")].mean(), hours.min(), hours.max()]
        assert cells(page, "#forecast .figures b") == pytest.approx(figures, abs=0.0051)
        assert cells(page, "#quarter-hours td:not(.text)") == pytest.approx(list(quarters), abs=0.0051)
        forecast = trace(page, "day-chart", "Forecast")["y"][::2]
        assert cells(page, "#forecast-quarter-hours td:not(.text)") == pytest.approx(forecast, abs=0.0051)
        assert not page.is_visible("#old")
        assert_recommends(page, lake, day - DAY, "18:00")

        page.clock.set_fixed_time(berlin(day + 3 * DAY, "18:00"))
        page.reload()
        assert "4 days ago" in page.inner_text("#old")
        assert (page.inner_text("#week h2"), page.is_visible("#day-over")) == ("The newest outlook", True)
        assert assert_recommends(page, lake, day + 3 * DAY, "18:00") >= berlin(day + 3 * DAY, "18:00")
        assert page.locator("#days tr[data-passed]").count() == 3

        page.clock.set_fixed_time(berlin(day + 9 * DAY))
        page.reload()
        assert (page.is_visible("#week .figures"), page.is_visible("#week-over")) == (False, True)


def test_a_page_that_is_built_four_days_late_is_right_without_its_scripts(spring, tmp_path, opened):
    late = spring.day + 3 * DAY
    lake, file = built(spring.morning, tmp_path, late, "18:00")
    with opened(file, java_script_enabled=False) as page:
        assert page.inner_text("#week h2") == "The newest outlook"
        assert_recommends(page, lake, late, "18:00")


def test_a_past_day_is_chosen_by_keyboard_has_its_table_and_outlasts_a_reload(north, opened):
    of_the_day = "FROM forecasts WHERE method = 'blend' AND delivery_day = '2024-10-24' ORDER BY period_start"
    errors = np.array(query(north, f"SELECT forecast - actual {of_the_day}"))[:, 0]
    with opened(write_report(north, "north"), locale="en-US") as page:
        page.focus("#history-day")
        page.keyboard.type("10242024")
        page.reload()
        assert page.input_value("#history-day") == "2024-10-24"
        assert cells(page, "#history-hours td:nth-child(4)") == pytest.approx(errors, abs=0.0051)
        assert f"blend {np.abs(errors).mean():.2f}" in page.inner_text("#history-errors")

        for step, day, count in [("Later", 25, 24), ("Later", 26, 24), ("Later", 27, 25), ("Earlier", 26, 24)]:
            page.get_by_role("button", name=step).press("Enter")
            x = trace(page, "history-chart", "Actual")["x"]
            assert (x[0], x[-1], len(x)) == (f"2024-10-{day}T00:00", f"2024-10-{day}T23:00", count)
        page.fill("#history-day", "2023-01-01")
        assert "to 2024-10-27. Choose one" in page.inner_text("#no-such-day")


def test_on_a_dark_phone_no_number_is_cut_and_a_swipe_scrolls(north, opened):
    with opened(write_report(north, "north"), width=375, color_scheme="dark", has_touch=True, is_mobile=True) as page:
        page.click("text=Hour by hour")
        cut = """[...document.querySelectorAll('.scroll:not(:has(.heat)) td')].filter(cell => cell.checkVisibility()
            && (cell.getBoundingClientRect().right > innerWidth || cell.scrollWidth > cell.clientWidth + 1)).length"""
        wait_for(lambda: page.evaluate(cut) == 0, "the tables to fit", 60)
        assert "stacked" in page.locator(".scroll:has(#ranking)").get_attribute("class")
        page.wait_for_selector(".fits #hours")
        page.locator("#hours tr").last.evaluate("row => row.scrollIntoView({block: 'center'})")
        assert page.locator("#hours thead th").first.bounding_box()["y"] >= 0

        actual, naive = (trace(page, "history-chart", name)["line"]["color"] for name in ("Actual", "naive_week"))
        assert max(abs(a - b) for a, b in zip(bytes.fromhex(actual[1:]), bytes.fromhex(naive[1:]), strict=True)) > 150

        page.locator("#history-chart").evaluate("chart => chart.scrollIntoView({block: 'center'})")
        before, touch = page.evaluate("scrollY"), page.context.new_cdp_session(page)
        for kind, y in [("touchStart", 500), *(("touchMove", y) for y in range(480, 300, -20)), ("touchEnd", None)]:
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": y}] if y else []})
        wait_for(lambda: page.evaluate("scrollY") > before + 50, "the page to scroll", 60)
