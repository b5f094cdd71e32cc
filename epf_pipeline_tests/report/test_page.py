from datetime import UTC, date, datetime

import numpy as np
import pytest
import time_machine

from epf_pipeline.evaluation.significance import diebold_mariano
from epf_pipeline.lake.warehouse import connect
from epf_pipeline.queries import accuracy
from epf_pipeline.report import write_report
from epf_pipeline_tests.report.conftest import LONG_DAY, MARKUP, filled_lake


def sql(lake, query, *parameters):
    with connect(lake) as connection:
        return connection.execute(query, parameters).fetchall()


def column(lake, query, *parameters):
    return [row[0] for row in sql(lake, query, *parameters)]


def cells(page, selector):
    texts = page.locator(selector).all_text_contents()
    return [float(text.replace(",", "").replace("%", "")) for text in texts]


def trace(page, chart, name):
    return page.evaluate("([id, name]) => document.getElementById(id).data.find(t => t.name === name)", [chart, name])


def test_the_numbers_on_the_page_are_the_warehouse_s(north, opened):
    day = "method = 'blend' AND delivery_day = '2024-10-27'"
    hours = column(north, f"SELECT forecast FROM forecasts WHERE {day} ORDER BY period_start")
    upper = column(north, f"SELECT forecast FROM quantiles WHERE {day} AND level = 0.95 ORDER BY period_start")
    names, maes, shares = zip(
        *sql(north, "SELECT method, mae, battery_share FROM leaderboard ORDER BY rank"), strict=True
    )
    shared = "delivery_day >= (SELECT max(first_day) FROM leaderboard)"

    with opened(write_report(north, "north")) as page:
        assert page.inner_text("#forecast h2") == "Sunday 27 October 2024"
        assert len(hours) == 25
        assert page.locator("#hours td:first-child").all_text_contents()[2:4] == ["02:00 CEST", "02:00 CET"]
        assert cells(page, "#hours td:nth-child(2)") == pytest.approx(hours, abs=0.0051)
        assert cells(page, "#hours td:nth-child(6)") == pytest.approx(upper, abs=0.0051)
        quarters = column(north, f"SELECT forecast FROM quarter_hour_forecasts WHERE {day} ORDER BY period_start")
        assert len(quarters) == 100
        assert cells(page, "#quarter-hours td:not(.text)") == pytest.approx(quarters, abs=0.0051)
        assert trace(page, "day-chart", "Forecast")["y"][::2] == quarters
        figures = [np.mean(hours), np.mean(hours[9:21]), min(hours), max(hours)]
        assert cells(page, "#forecast .figures b") == pytest.approx(figures, abs=0.0051)
        assert f"{np.argmax(hours) - 1:02}:00\N{EN DASH}" in page.inner_text("#dearest")

        assert page.locator("#ranking .name").all_text_contents() == list(names)
        assert cells(page, "#ranking td:nth-child(2)") == pytest.approx(maes, abs=0.0051)
        assert cells(page, "#ranking td:nth-child(3)") == pytest.approx(100 * np.array(shares), abs=0.051)

        errors = f"SELECT avg(abs(forecast - actual)) FROM forecasts WHERE method = 'naive_week' AND {shared}"
        for chart, key in (
            ("hour", "hour(timezone('Europe/Berlin', period_start))"),
            ("weekday", "isodow(delivery_day)"),
        ):
            expected = column(north, f"{errors} GROUP BY {key} ORDER BY {key}")
            assert trace(page, f"{chart}-chart", "naive_week")["y"] == pytest.approx(expected, abs=0.001)

        daily = f"SELECT mae FROM daily_metrics WHERE method = ? AND {shared} ORDER BY delivery_day"
        best, next_best = (np.array(column(north, daily, name)) for name in names[:2])
        p_value = 2 * diebold_mariano(0 * best, best, next_best).p_value
        assert page.locator(".heat td[title]").first.get_attribute("title").endswith(f"p = {p_value:.2g}")

        inside = """
            SELECT 100 * avg((actual BETWEEN low.forecast AND high.forecast)::INT) FROM forecasts
            JOIN quantiles low USING (method, period_start) JOIN quantiles high USING (method, period_start)
            WHERE low.level = 0.05 AND high.level = 0.95
        """
        assert cells(page, "#coverage td:nth-child(4)")[0] == pytest.approx(column(north, inside)[0], abs=0.051)
        assert page.locator("#series tbody tr:first-child td").all_text_contents()[:3] == ["2,806", "2", "0"]
        assert "20 Oct 2024, 10:00" in page.inner_text("#gaps")


def test_the_week_shows_cleared_prices_and_then_the_outlook(north, opened):
    with time_machine.travel(datetime(2024, 10, 25, 9, tzinfo=UTC)):
        file = write_report(north, "north")
    cleared = column(
        north,
        "SELECT value FROM observations WHERE series = 'price' AND delivery_day = '2024-10-25' ORDER BY period_start",
    )
    newest = """SELECT arg_min(forecast, days_ahead) FROM outlook
        WHERE method = 'blend' AND delivery_day >= '2024-10-26' GROUP BY period_start ORDER BY period_start"""
    forecast = column(north, newest)
    with opened(file, at=datetime(2024, 10, 25, 9, tzinfo=UTC)) as page:
        assert page.locator("main section").first.get_attribute("id") == "week"
        assert trace(page, "week-chart", "Cleared")["y"][::2] == cleared + [None] * len(forecast)
        assert trace(page, "week-chart", "Forecast")["y"][48::2] == pytest.approx(forecast, abs=0.001)
        stretches = np.convolve(cleared[11:] + forecast, np.ones(3) / 3, "valid")
        assert cells(page, "#week .figures b") == pytest.approx([stretches.min(), stretches.max()], abs=0.0051)
        maes = column(north, "SELECT mae FROM outlook_leaderboard WHERE method = 'blend' ORDER BY days_ahead")
        assert len(maes) == 7
        assert cells(page, "#leads td:nth-child(3)") == pytest.approx(maes, abs=0.0051)
        assert cells(page, "#days td.wide") == pytest.approx([maes[0], *maes], abs=0.051)


def test_the_history_is_on_the_market_s_clock_and_zooms(north, opened):
    noon = "SELECT actual FROM forecasts WHERE method = 'blend' AND period_start = '2024-10-24 10:00+00'"
    with opened(write_report(north, "north")) as page:
        week = trace(page, "history-chart", "Actual")
        assert week["y"][week["x"].index("2024-10-24T12:00")] == pytest.approx(column(north, noon)[0], abs=0.001)

        page.get_by_role("button", name="All", exact=True).click()
        assert "Daily means" in page.inner_text("#resolution")
        page.locator("#history-chart").scroll_into_view_if_needed()
        box = page.locator("#history-chart .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50, steps=3)
        page.mouse.up()
        page.wait_for_selector("#resolution:text('Hourly')")
        zoomed = trace(page, "history-chart", "Actual")["x"]
        assert "2024-08-15" < zoomed[0] < zoomed[-1] < "2024-09-10"


def test_on_a_phone_names_with_markup_are_text_and_fallbacks_come_first(north, opened):
    with opened(write_report(north, "north"), width=375) as page:
        page.locator("#methods button", has_text="onerror").click()
        assert page.inner_text("h1") == f"{MARKUP} (simulated)"
        for selector in ("#ranking .name", "#series .name", "#methods button", "#time-chart .legendtext"):
            assert MARKUP in page.locator(selector).all_text_contents()
        assert page.locator("img").count() == 0
        for table in ("#days", "#leads"):
            box = page.locator(table).bounding_box()
            assert box["x"] + box["width"] < 375

        assert "It rests on a fallback" in page.inner_text("#week")
        first, *others = page.locator("#forecast").get_by_role("alert").all_inner_texts()
        assert all(part in first for part in ("Fallback", "blend", "price of 2024-10-26 is missing"))
        assert any("Failed: broken" in text and "no module 'absent'" in text for text in others)
        assert "10 Jul 2024 to 27 Oct 2024" in page.text_content("#incidents")


@pytest.mark.parametrize(
    ("first", "charts", "says"),
    [
        (None, [], "No forecast yet"),
        (LONG_DAY, ["week-chart", "day-chart"], "No forecast has been scored yet"),
        (date(2024, 10, 25), ["week-chart", "day-chart", "history-chart"], "Too little history"),
    ],
)
def test_little_history_is_said_and_not_drawn(tmp_path, opened, first, charts, says):
    lake = filled_lake(tmp_path / "young", first, methods=["naive_week", "mean"])
    with opened(write_report(lake, "north")) as page:
        assert [chart.get_attribute("id") for chart in page.locator(".chart").all()] == charts
        assert page.locator(".chart .main-svg .cartesianlayer").count() == len(charts)
        assert says in page.inner_text("main")
        assert ("default method, blend, has no forecast" in page.inner_text("main")) == bool(first)


def test_tomorrow_is_shown_although_later_days_are_stored(north, tmp_path):
    with time_machine.travel(datetime(2024, 10, 24, 22, 30, tzinfo=UTC)):
        page = write_report(north, "north", tmp_path / "page.html").read_text()
    assert "Saturday 26 October 2024" in page
    assert "There is none for tomorrow" not in page


def test_curves_that_do_not_fit_are_named(north, tmp_path, monkeypatch):
    monkeypatch.setattr(accuracy, "MAX_HOURLY_VALUES", 1)
    assert "it has no hourly curve for" in write_report(north, "north", tmp_path / "page.html").read_text()
