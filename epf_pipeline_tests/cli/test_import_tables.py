"""`epf import` on the sample tables, and the advice that it gives on others."""

import csv
import re
import shlex
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.ingest import inbox
from epf_pipeline.chain.ingest.importing import read_inbox
from epf_pipeline.chain.ingest.levels import Levels
from epf_pipeline.errors import InputError
from epf_pipeline.lake.observations import by_series, read_issues, read_observations
from epf_pipeline.sources.interface import Curve
from epf_pipeline_tests.sources.made_up import assert_same, market, numbered, prices, table_of

SAMPLES = Path(__file__).parents[1] / "sources" / "tables"
CASES = {
    case["file"]: case for case in csv.DictReader((SAMPLES / "cases.tsv").read_text().splitlines(), delimiter="\t")
}
# What follows from the message of each sample that is not read at once. No flag can overrule a time's own offset.
ADVICE = {
    "unlabelled_eur_per_kwh.csv": "--unit",
    "header_est.csv": "--timezone",
    "rupees_as_euros.csv": "--currency",
    "esios_bad_utc_column.json": "--time",
    "wind_in_kmh.csv": "--unit",
    "standard_time_all_year.csv": "--timezone",
    "z_but_cet.csv": None,
    "quantile_rows.csv": None,
}
DAYS = prices(date(2024, 5, 13), date(2024, 5, 15))
NEXT = prices(date(2024, 5, 16), date(2024, 5, 17))


def observed(lake, name, series="price"):
    return by_series(read_observations(lake, name), observed_only=True).get(series, pd.Series())


def assert_as_listed(lake, case):
    found = observed(lake, case["args"].split()[0], case["series"])
    assert (len(found), f"{found.index[0]:%FT%TZ}") == (int(case["hours"]), case["first_utc"])
    assert found.mean() == pytest.approx(float(case["mean"]), abs=1e-4)


def printed(flag, message):
    """The flag and its value, as a shell would split what the message prints."""
    return shlex.split(re.findall(rf"""{flag} (?:(?:'[^']*'|"'")+|\S+?)(?=[.,]?(?:\s|$))""", message)[-1])


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", CASES)
def test_each_sample_is_read_as_listed_or_says_how(epf, lake, name):
    case = CASES[name]
    command = ["import", *shlex.split(case["args"]), SAMPLES / name]
    done = epf(*command)
    if name in ADVICE:
        assert re.search(case["or_message_with"], done.err)
        if ADVICE[name] is None:
            return
        done = epf(*command, *printed(ADVICE[name], done.err))
    assert done.code == 0
    assert "--period-end" not in done.err
    assert_as_listed(lake, case)


def with_columns(**columns):
    cells = {name: np.asarray(values) if np.ndim(values) else values for name, values in columns.items()}
    return pd.DataFrame({"time": DAYS.index} | cells).to_csv(index=False)


QUARTERS = prices(date(2024, 5, 13), date(2024, 5, 15), 15)


@pytest.mark.parametrize(
    ("text", "flag", "series"),
    [
        (with_columns(**{"Anna's x": DAYS, "load": DAYS * 99}), "--series", "price"),
        (with_columns(**{"price level": 3, "EPEX": DAYS}), "--series", "price"),
        (with_columns(**{"price (USD/MWh)": DAYS * 2, "own": DAYS}), "--series", "price"),
        (with_columns(**{"FR price": DAYS}), "--series", "price"),
        (with_columns(**{"spot price": DAYS, "kind": "forecast"}), "--series", "price_forecast"),
        (with_columns(price=DAYS, zone="SICI"), "--zone", "price"),
        (with_columns(**{"price (Eurons/kWh)": DAYS / 1000}), "--unit", "price"),
        (with_columns(price=DAYS / 1000), "--unit", "price"),
        (with_columns(price_forecast=DAYS / 1000), "--unit", "price_forecast"),
    ],
    ids=["unnamed", "flag", "foreign money", "other zone", "forecasts", "zone", "unknown money", "kWh", "input in kWh"],
)
def test_the_flag_that_a_refusal_prints_gives_the_right_values(epf, lake, file, text, flag, series):
    refused = epf("import", "it_nord", file(text))
    assert refused.code == 1
    assert epf("import", "it_nord", file(text), *printed(flag, refused.err)).code == 0
    assert_same(observed(lake, "it_nord", series), DAYS)


def test_a_refusal_lists_the_values_to_choose_from(epf, lake, file):
    table = file(
        with_columns(price=DAYS + 1, **{"Data set": "draft 1"}) + with_columns(price=DAYS, x="final").partition("\n")[2]
    )
    refused = epf("import", "it_nord", table).err
    assert "'draft 1' and 'final'" in refused
    flag, value = printed("--where", refused)
    assert epf("import", "it_nord", table, flag, value.replace("VALUE", "final")).code == 0
    assert_same(observed(lake, "it_nord"), DAYS)


def test_a_refusal_says_how_to_name_the_parts_of_an_hour(epf, lake, file):
    rows = (f"{day},{(n + 3) // 4},{(n - 1) % 4 + 1},{value}\n" for day, n, value in numbered(QUARTERS))
    table = file("date,hour,k,price\n" + "".join(rows))
    assert epf("import", "it_nord", table, *printed("--hour", epf("import", "it_nord", table).err)).code == 0
    assert_same(observed(lake, "it_nord"), QUARTERS.resample("h").mean())


def test_a_refusal_names_the_column_that_may_hold_issue_times(epf, lake, file):
    first, second = (with_columns(wind_forecast=DAYS + n, created=f"2024-05-1{n}T06:00Z") for n in (1, 2))
    table = file(first + second.partition("\n")[2])
    assert epf("import", "it_nord", table, *printed("--issued", epf("import", "it_nord", table).err)).code == 0
    np.testing.assert_allclose(read_issues(lake, "it_nord")["value"], np.add.outer(DAYS.to_numpy(), [1, 2]).ravel())


@pytest.mark.parametrize(
    ("later", "code", "unit"),
    [
        (NEXT / 10, 1, "ct/kWh"),
        (NEXT / 1000, 1, "EUR/kWh"),
        ((DAYS / 10).round(1), 1, "ct/kWh"),
        ((NEXT / 10).round(2), 0, "ct/kWh"),
    ],
    ids=["cents", "euros", "the same days, rounded", "could be a windy day"],
)
def test_a_level_that_does_not_fit_the_history_names_the_unit_that_would(epf, lake, file, later, code, unit):
    epf("import", "nl", file(table_of(DAYS), "history.csv"))
    done = epf("import", "nl", file(table_of(later.round(6))))
    assert (done.code, printed("--unit", done.err)) == (code, ["--unit", unit])
    assert epf("import", "nl", file(table_of(later.round(6))), "--unit", unit).code == 0
    assert_same(observed(lake, "nl")[later.index], later * (10 if unit == "ct/kWh" else 1000))


def test_the_rows_of_one_quantile_are_chosen_as_the_refusal_says(epf, lake):
    command = ["import", *shlex.split(CASES["quantile_rows.csv"]["args"]), SAMPLES / "quantile_rows.csv"]
    flag, value = printed("--where", epf(*command).err)
    assert epf(*command, flag, value.replace("VALUE", "0.5")).code == 0
    assert read_issues(lake, "be")["value"].mean() == pytest.approx(875.1542, abs=1e-4)


def test_euros_per_kwh_of_a_dear_month_are_not_taken_for_cents(epf, file):
    done = epf("import", "nl", file(table_of((DAYS * 8.01 / 1000).round(5))))
    assert printed("--unit", done.err) == ["--unit", "EUR/kWh"]


@pytest.mark.parametrize(("currency", "rate", "later"), [("SEK", 11.3, DAYS), ("HUF", 390, NEXT)])
def test_prices_in_another_currency_get_no_unit_suggested(epf, file, currency, rate, later):
    epf("import", "mine", file(table_of((DAYS * rate).round(2)), "a.csv"), "--timezone", "CET", "--currency", currency)
    advice = epf("import", "mine", file(table_of(later))).err
    assert ("check its currency" in advice, "--unit" in advice) == (True, False)


def test_a_level_far_above_any_market_gets_a_warning(epf, file):
    assert "far above" in epf("import", "nl", file(table_of(DAYS * 30))).err


@pytest.mark.parametrize(("line", "name"), [("x\xa0= 1", "no-break space"), ("x = \u201ca\u201d", "left double")])
def test_a_character_in_the_settings_that_only_looks_right_is_named(epf, lake, line, name):
    lake.config_file.write_text(f'[markets.nl]\ntitle = "a\xa0b"  # \u2013\n{line}\n', encoding="utf-8")
    assert f"Line 3 has a {name}" in epf("status").err


def test_a_long_file_in_cents_is_refused_without_any_history(epf, file):
    cents = (prices(date(2024, 4, 1), date(2024, 7, 31)) / 10).round(1)
    done = epf("import", "nl", file(table_of(cents)))
    assert (done.code, printed("--unit", done.err)) == (1, ["--unit", "ct/kWh"])


@pytest.mark.parametrize("factor", [0.002, 0.05, 25])
def test_a_collapse_or_a_crisis_does_not_stop_the_inbox(epf, lake, file, monkeypatch, factor):
    monkeypatch.setattr(inbox, "SETTLE_SECONDS", 0)
    epf("import", "no4", file(table_of(DAYS)))
    weeks = (prices(date(2024, 5, 16), date(2024, 6, 5)) * factor).round(2)
    (lake.folder("inbox", "no4") / "new.csv").write_text(table_of(weeks))
    assert read_inbox(lake, market("no4")).refused == []


def test_no_real_day_or_season_is_refused_for_its_level(lake, real_data):
    table = pd.read_parquet(real_data / "europe" / "market" / "prices_hourly.parquet")
    table = table.set_index("time_utc") if "time_utc" in table else table
    for zone in ("NO4", "NO5", "LT", "ES"):
        values = table[zone].dropna().astype(float).round(4)
        for days, history in ((1, True), (30, False), (90, False)):
            levels = Levels(lake, market(zone.lower()))
            for _, part in pd.concat([values["2023-08":"2024-04"], values["2025-09":]]).resample(f"{days}D"):
                if part.empty:
                    continue
                starts, size = part.index.tz_convert(None).to_numpy("datetime64[s]"), len(part)
                curve = Curve("price", starts, np.full(size, 60), part.to_numpy(), np.full(size, ""), None, True)
                (levels if history else Levels(lake, levels.market)).check(curve)
    with pytest.raises(InputError, match="--unit EUR/kWh"):
        levels.check(Curve("price", starts, curve.minutes, curve.values / 1000, curve.repairs, None, True))


def files_of(lake):
    return {path: path.read_bytes() for path in lake.root.rglob("*") if path.is_file()}


def test_a_dry_run_shows_the_first_and_last_rows_and_makes_no_lake(epf, file, tmp_path):
    table = file(table_of(DAYS / 10, header="time,price (ct/kWh)"))
    done = epf("import", "mine", table, "--timezone", "Europe/Rome", "--dry-run", "--lake", tmp_path / "new")
    rows = [line.split() for line in done.out.splitlines() if "observed" in line]
    assert (done.code, len(rows), (tmp_path / "new").exists()) == (0, 6, False)
    assert rows[0] == ["2024-05-12T22:00Z", "2024-05-13", "00:00", "CEST", f"{DAYS.iloc[0]:.2f}", "observed"]
    assert rows[-1] == ["2024-05-15T21:00Z", "2024-05-15", "23:00", "CEST", f"{DAYS.iloc[-1]:.2f}", "observed"]


def test_a_dry_run_reports_conflicts_and_refusals_and_changes_nothing(epf, lake, file):
    epf("import", "it_nord", file(table_of(DAYS), "old.csv"))
    (lake.folder("raw", "it_nord") / "values.parquet").unlink()
    before = files_of(lake)
    done = epf("import", "it_nord", file(table_of(DAYS + 1)), file("nothing", "bad.csv"), "--dry-run")
    assert (done.code, "conflicts with old.csv" in done.err, "error: bad.csv" in done.err) == (1, True, True)
    assert "old.csv: would be withdrawn" in epf("import", "it_nord", "--withdraw", "old.csv", "--dry-run").out
    assert files_of(lake) == before


def test_a_withdrawal_lists_each_delivery_and_each_can_be_restored(epf, lake, file):
    for series in (DAYS, NEXT):
        epf("import", "it_nord", file(table_of(series), "prices.csv"))
    epf("import", "it_nord", file(table_of(DAYS[:24] + 1), "correction.csv"))
    line = r"prices.csv: withdrawn \(hash (\w{12}), price from (\S+) to (\S+), received \d{4}-\d\d-\d\d \d\d:\d\d UTC\)"
    taken = re.findall(line, epf("import", "it_nord", "--withdraw", "prices.csv").out)
    assert [span for _, *span in taken] == [["2024-05-13", "2024-05-15"], ["2024-05-16", "2024-05-17"]]
    assert epf("import", "it_nord", "--restore", taken[0][0]).out.count(": restored") == 1
    assert_same(observed(lake, "it_nord"), pd.concat([DAYS[:24] + 1, DAYS[24:]]))
    assert epf("import", "it_nord", "--restore", "prices.csv").out.count(": restored") == 1
    assert len(observed(lake, "it_nord")) == len(DAYS) + len(NEXT)
    assert "no withdrawn delivery 'prices.csv'" in epf("import", "it_nord", "--restore", "prices.csv").err
