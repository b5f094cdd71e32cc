"""Tables of forecasts that were issued again and again."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.errors import InputError
from epf_pipeline.lake.observations import by_series, read_issues, read_observations
from epf_pipeline_tests.sources.made_up import AUTUMN, SPRING, assert_same, contents_of, market, prices, read

ROME = "Europe/Rome"
MAY = date(2024, 5, 14)


def issues(around, minutes=60):
    """Each morning's issue covers the next three days, with values of its own."""
    frames = []
    for n in range(4):
        day = around + timedelta(n - 3)
        values = prices(day + timedelta(1), day + timedelta(3), minutes) + 100 * n
        issued = pd.Timestamp(f"{day} 07:30:15", tz=ROME).tz_convert("UTC")
        frames.append(pd.DataFrame({"issued": issued, "start": values.index, "value": values.to_numpy()}))
    return pd.concat(frames, ignore_index=True)


def local(times, layout="%Y-%m-%d %H:%M:%S"):
    return times.dt.tz_convert(ROME).dt.strftime(layout)


def csv(frame, **columns):
    return pd.DataFrame(columns | {"wind_forecast": frame["value"]}).to_csv(index=False)


def found_in(text, **options):
    contents = contents_of(text, **options)
    assert not contents.refused
    (curve,) = contents.readings[0][1].curves
    times = {"issued": curve.issued, "start": curve.starts}
    frame = pd.DataFrame({name: pd.to_datetime(at, utc=True) for name, at in times.items()})
    return frame.assign(value=curve.values, minutes=curve.minutes).sort_values(["issued", "start"], ignore_index=True)


def assert_issues(found, expected):
    assert found[["issued", "start"]].values.tolist() == expected[["issued", "start"]].values.tolist()
    np.testing.assert_allclose(found["value"], expected["value"])


def counted(frame):
    days = local(frame["start"], "%F")
    return {"date": days, "period": frame.groupby(["issued", days]).cumcount() + 1}


LAYOUTS = {
    "offsets": lambda f: csv(f, issued_utc=f["issued"], time_utc=f["start"]),
    "local": lambda f: csv(f, issued=local(f["issued"]), time=local(f["start"])),
    "day first": lambda f: csv(f, t=local(f["start"], "%d/%m/%Y %R"), publishTime=local(f["issued"], "%d/%m/%Y %T")),
    "two clocks": lambda f: csv(f, issued_at_utc=f["issued"].dt.strftime("%F %T"), time=local(f["start"])),
    "Unix": lambda f: csv(f, publish_time=f["issued"].map(lambda at: int(at.timestamp())), time=f["start"]),
    "counted": lambda f: csv(f, issue_time=f["issued"], **counted(f)),
    "by period": lambda f: LAYOUTS["local"](f.sort_values(["start", "issued"])),
}


@pytest.mark.parametrize("day", [MAY, SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_overlapping_issues_keep_their_periods(day, minutes, layout):
    expected = issues(day, minutes)
    found = found_in(LAYOUTS[layout](expected))
    assert_issues(found, expected)
    assert set(found["minutes"]) == {minutes}


def test_each_issue_has_its_own_period_length():
    far, near = issues(MAY).iloc[:72], issues(MAY, 15).iloc[288:576]
    assert found_in(LAYOUTS["local"](pd.concat([far, near])))["minutes"].tolist() == [60] * 72 + [15] * 288


def test_five_minute_values_are_averaged_within_their_issue():
    fine = issues(MAY, 5)
    expected = fine.groupby(["issued", fine["start"].dt.floor("15min")])["value"].mean().reset_index()
    assert_issues(found_in(LAYOUTS["offsets"](fine)), expected)


def test_an_issue_may_open_in_the_second_pass_of_the_repeated_hour():
    expected = issues(AUTUMN)
    opening = prices(AUTUMN).index[3]
    expected = expected[(expected["issued"] != expected["issued"].iloc[100]) | (expected["start"] >= opening)]
    assert_issues(found_in(LAYOUTS["local"](expected)), expected)


def test_every_row_may_have_an_issue_of_its_own():
    values = prices(AUTUMN, minutes=15)
    expected = pd.DataFrame({"issued": values.index - pd.Timedelta("30h"), "start": values.index, "value": values})
    assert_issues(found_in(LAYOUTS["local"](expected)), expected)


@pytest.mark.parametrize(
    ("header", "cell", "instant"),
    [
        ("issued,time", "2024-05-13", "2024-05-13 22:00"),
        ("issued,time", "2024-05-13 00:00:00", "2024-05-13 22:00"),
        ("issued,time", "2024-05-13T00:00Z", "2024-05-13 00:00"),
        ("issued,time", "2024-10-27 02:30", "2024-10-27 01:30"),
        ("issued,time", "2024-03-31 02:30", "2024-03-31 01:30"),
        ("issued,time_utc", "2024-05-13 09:00", "2024-05-13 09:00"),
        ("issued (UTC+3),time", "2024-05-13 09:00", "2024-05-13 06:00"),
    ],
)
def test_in_doubt_the_later_instant_counts(header, cell, instant):
    text = f"{header},wind_forecast\n{cell},2024-11-14 00:00,1\n{cell},2024-11-14 01:00,2\n"
    assert set(found_in(text)["issued"]) == {pd.Timestamp(instant, tz="UTC")}


def test_another_name_needs_the_flag_and_none_turns_it_off():
    expected = issues(MAY)
    assert_issues(found_in(csv(expected, run=expected["issued"], t=expected["start"]), issued="run"), expected)
    (curve,) = contents_of(LAYOUTS["local"](expected.iloc[:72]), issued="none").readings[0][1].curves
    assert curve.issued is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("issued,wind_forecast\n2024-05-13 09:00,1\n2024-05-13 10:00,2\n", "--time"),
        ("issued,time,wind_forecast\n" + "2024-05-13 09:00,2024-05-14 00:00,1\n" * 2 + "soon,2024-05-14 01:00,2\n",
         "line 4, column 'issued': 'soon'"),
        ("issued,time,wind_forecast\n2024-05-13 09:00,2024-05-14 05:00,1\n2024-05-13 09:00,2024-05-14 05:00,2\n",
         "two values"),
        (LAYOUTS["local"](issues(MAY)).replace("wind_forecast", "price"), "--series '?price_forecast=price"),
    ],
    ids=["no time", "no date", "twice in one issue", "forecasts of the target"],
)  # fmt: skip
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["exported_at", "last_updated", "publish_time"])
def test_prices_with_a_time_of_export_stay_plain_prices(epf, lake, tmp_path, name):
    values = prices(AUTUMN)
    table = pd.DataFrame({name: "2024-12-01 08:00", "time": local(values.index.to_series()), "price": values})
    table.to_csv(tmp_path / "prices.csv", index=False)
    assert epf("import", "it_nord", tmp_path / "prices.csv").err == ""
    assert_same(by_series(read_observations(lake, "it_nord"))["price"], values)


def test_issues_reach_the_lake_and_are_read_again_from_raw(epf, lake, tmp_path):
    expected = issues(AUTUMN)
    (tmp_path / "wind.csv").write_text(LAYOUTS["local"](expected))
    assert "issue times from 'issued'" in epf("import", "it_nord", tmp_path / "wind.csv").out
    (lake.folder("raw", "it_nord") / "values.parquet").unlink()
    clean_market(lake, market(), force=True)
    found = read_issues(lake, "it_nord").rename(columns={"issued_at": "issued", "period_start": "start"})
    assert_issues(found.sort_values(["issued", "start"]), expected)


def test_finlands_wind_as_issued(epf, lake, real_data):
    path = real_data / "europe" / "weather" / "fi_wind_power_as_issued.parquet"
    assert epf("import", "fi", path, "--series", "wind_forecast=wind_mw").code == 0
    expected = pd.read_parquet(path).dropna().sort_values(["time_utc", "issued_utc"])
    found = read_issues(lake, "fi")
    assert found["issued_at"].tolist() == expected["issued_utc"].tolist()
    np.testing.assert_allclose(found["value"], expected["wind_mw"], rtol=1e-6)
