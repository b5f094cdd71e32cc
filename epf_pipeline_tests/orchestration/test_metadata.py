"""What the assets' pages show."""

import base64
import re
from datetime import date
from xml.etree import ElementTree

import dagster as dg
import numpy as np
import pytest

from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline_tests.lakes import FIRST, add_prices, query
from epf_pipeline_tests.simulated import demo_series

NAME = "<b>![x](y)&"
SPRING = date(2024, 3, 31)


@pytest.fixture
def shown(lake, epf):
    set_settings(lake, "methods", NAME, {"base": "ensemble", "members": ["naive_day", "naive_week"]})
    add_prices(lake, demo_series(FIRST, SPRING)["price"], methods=[NAME], title=NAME)
    assert epf("run", "home", "--start", "2024-03-25", "--end", SPRING).code == 0
    with open_instance(lake) as instance:
        return {
            name: instance.get_latest_materialization_event(dg.AssetKey(["home", name])).asset_materialization.metadata
            for name in ("raw", "hourly", "features", "forecasts", "metrics")
        }


def rows(table):
    return [[record.data[column.name] for column in table.schema.columns] for record in table.records]


def test_the_pages_show_the_warehouses_numbers_and_keep_names_as_text(lake, shown):
    hours = query(
        lake,
        "SELECT forecast, q10, q90, actual FROM outlook WHERE method = ? AND delivery_day = ? ORDER BY period_start",
        NAME,
        SPRING,
    )
    table = shown["forecasts"]["hours"]
    assert [column.name for column in table.schema.columns][:2] == ["from", "forecast (EUR/MWh)"]
    assert [row[0] for row in rows(table)][1:3] == ["01:00 CET", "03:00 CEST"]
    assert [row[1:] for row in rows(table)] == [[f"{value:.2f}" for value in hour] for hour in hours]

    (encoded,) = re.fullmatch(
        r"!\[[\w ]+\]\(data:image/svg\+xml;base64,(\S+)\)", shown["forecasts"]["picture"].value
    ).groups()
    picture = ElementTree.fromstring(base64.b64decode(encoded))
    assert picture.find("{*}text").text.endswith(NAME)
    # Read back against the picture's own axis, the last line is the forecast.
    axis = [(int(text.get("y")) - 4, float(text.text)) for text in picture.findall("{*}text[@x='46']")]
    heights = [float(point.split(",")[1]) for point in picture.findall("{*}polyline")[-1].get("points").split()[::2]]
    read_back = np.interp(heights, *zip(*sorted(axis), strict=True))
    assert read_back == pytest.approx([hour[0] for hour in hours], abs=np.ptp([level for _, level in axis]) / 150)

    ranking = query(lake, "SELECT rank::TEXT, method, days::TEXT, printf('%.2f', mae) FROM leaderboard ORDER BY rank")
    assert [tuple(row[:4]) for row in rows(shown["metrics"]["leaderboard"])] == ranking

    assert {shown[name]["days"].value for name in ("raw", "hourly")} == {"2024-01-01 to 2024-03-31"}
    assert rows(shown["raw"]["preview"])[0][:2] == ["prices.csv", "import"]
    assert rows(shown["hourly"]["preview"])[-1] == ["2024-03-31 23:00 CEST", f"{hours[-1][3]:.2f}"]
    assert "price_d1_complete" in [column.name for column in shown["features"]["dagster/column_schema"].schema.columns]
    raw = next(spec for spec in lake_definitions(lake).resolve_all_asset_specs() if spec.key.path[-1] == "raw")
    assert raw.description.startswith(r"\<b\>!\[x\](y)&.")
