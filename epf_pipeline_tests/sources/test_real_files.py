"""Every real file is read with its known values, or refused for its known cause."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.chain.ingest.deliveries import Arrival, rows_of
from epf_pipeline.cleaning.hourly import clean
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline_tests.sources.made_up import contents_of, market

NORD_LOAD = {"load_forecast": "DAY_AHEAD_TOTAL_LOAD_MW_NORD", "load_actual": "ACTUAL_TOTAL_LOAD_MW_NORD"}
OPTIONS = {
    "GAS-MGP.csv": {"series": {"gas_price": "MGP-GAS"}},
    "df_load_entsoe.csv": {"series": NORD_LOAD},
    "pv_train_set4.csv": {"series": {"power": "pv_power_mw", "irradiance": "irradiance_Wm-2"}},
    "elspot-prices_2019_hourly_dkk.short.xls": {"zone": "DK1"},
}
OWN = {"pv": {"timezone": "UTC", "target": "power"}, "danish": {"timezone": "Europe/Copenhagen", "currency": "DKK"}}

# file: market, series, hours with a value
READ = {
    "benchmark/DE.csv": ("bench_de", "renewables_forecast", 52416),
    "benchmark/DE_2015_2020.csv": ("bench_de_2020", "oil_price", 52608),
    "benchmark/FR.csv": ("bench_fr", "generation_forecast", 52416),
    "benchmark/NP.csv": ("bench_np", "wind_forecast", 52416),
    "energy_charts/elecpriceforecast_energycharts.json": ("de_lu", "price", 48),
    "energy_charts/energy_charts_DE-LU_price_2020-01_2026-08.tar.gz": ("de_lu", "price", 2427 * 24 - 1),
    "entsoe/csv/Day-ahead Prices_202101010000-202201010000.csv": ("fi", "price", 8760),
    "entsoe/csv/GUI_ENERGY_PRICES_202312312300-202412312300.csv": ("fi", "price", 8784),
    "entsoe/csv/Load_24.csv": ("de_lu", "load_actual", 8784),
    "entsoe/csv/Total Load - Day Ahead _ Actual_202101010000-202201010000.csv": ("fi", "load_forecast", 8760),
    "entsoe/xml/A44_AT_2024-07-28.xml": ("at", "price", 24),
    "entsoe/xml/A44_BE_60M.xml": ("be", "price", 24),
    "entsoe/xml/A44_DE_60M_15M_overlap.xml": ("de_lu", "price", 48),
    "entsoe/xml/A44_ES_day_ahead_price.xml": ("es", "price", 96),
    "entsoe/xml/A44_FR_prices.xml": ("fr", "price", 48),
    "entsoe/xml/A44_NL_2024-09-02.xml": ("nl", "price", 24),
    "entsoe/xml/A44_NO_to_summertime.xml": ("no1", "price", 23),
    "entsoe/xml/A65_DK-DK2_consumption_forecast.xml": ("dk2", "load_forecast", 96),
    "entsoe/xml/A65_NL_day_ahead.xml": ("nl", "load_forecast", 24),
    "entsoe/xml/A69_NL.xml": ("nl", "wind_forecast", 24),
    "entsoe/xml/A69_wind_solar_forecast_FI_DAY_AHEAD.xml": ("fi", "solar_forecast", 72),
    "gme/web/20250101_20260101_PUN.xlsx": ("it_pun", "price", 8784),
    "gme/web/20251027_20251027_MGP_PrezziZonali.xlsx": ("it_pun", "price", 24),
    "gme/xml/20210830MGPPrezzi.xml": ("it_pun", "price", 24),
    "gme/xml/20250901MGPPrezzi.xml": ("it_pun", "price", 24),
    "gme/xml/MGP_Prezzi2016030120160331.zip": ("it_pun", "price", 743),
    "gme/xml/MGP_Prezzi2016100120161031.zip": ("it_pun", "price", 745),
    "isone/2017_smd_hourly.xls": ("isone", "price", 2879),
    "isone/DBPriceData.csv": ("isone", "price", 43848),
    "nordpool/AuctionPrice_2025_DayAhead_NO1_EUR_None.csv": ("no1", "price", 340 * 24),
    "nordpool/elspot-prices_2016_hourly_eur.csv": ("lt", "price", 8784),
    "nordpool/elspot-prices_2016_hourly_eur.xls": ("lt", "price", 8784),
    "nordpool/elspot-prices_2017_hourly_eur.xls": ("lt", "price", 8760),
    "nordpool/elspot-prices_2019_hourly_dkk.short.xls": ("danish", "price", 22 * 24),
    "omie/daily_report/INT_PBC_EV_H_1_01_10_2025_01_10_2025.TXT": ("es", "price", 24),
    "omie/daily_report/INT_PBC_EV_H_1_07_01_2024_07_01_2024.TXT": ("es", "price", 24),
    "omie/daily_report/PMD_20030802.txt": ("es", "price", 24),
    "omie/daily_report/PMD_20090601.txt": ("pt", "price", 24),
    "omie/daily_report/PrecioMD_OMIE_20200329.txt": ("es", "price", 23),
    "omie/daily_report/PrecioMD_OMIE_20201022.txt": ("es", "price", 24),
    "other/GAS-MGP.csv": ("it_nord", "gas_price", 76151),
    "other/df_load_entsoe.csv": ("it_nord", "load_forecast", 51776),
    "pv/pv_train_set4.csv": ("pv", "power", 23339),
    "terna/2018-10.csv": ("it_nord", "load_actual", 745),
    "terna/2019-03.csv": ("it_nord", "load_actual", 743),
    "terna/2019-05.csv": ("it_nord", "load_forecast", 744),
    "terna/load_total_north_hourly_2024.xlsx": ("it_nord", "load_actual", 8784),
    "terna/set-dec-2020.xlsx": ("it_cnor", "load_actual", 122 * 24 + 1),
    "weather/archive-f5378f.json": ("it_nord", "temperature", 24),
    "weather/forecast-4418bd.json": ("it_nord", "temperature", 168),
    "weather/open-meteo-2018-2025.csv": ("it_nord", "temperature", 70128),
    "weather/weatherforecast_openmeteo_1.json": ("de_lu", "wind_speed", 72),
}
REFUSED = {
    "entsoe/xml/ACK_no_matching_data.xml": ("fr", "No matching data"),
    "gme/web/20240101_20241231_MGP_PrezziZonali.xlsx": ("it_pun", "one row a day"),
    "gme/web/20251027_20251027_MGP_Fabbisogno.xlsx": ("it_nord", "demand"),
    "gme/xml/20210902MI1Prezzi.xml": ("it_nord", "MI1"),
    "gme/xml/20210922MGPPrezziConvenzionali.xml": ("it_nord", "PrezziConvenzionali"),
    "nordpool/elspot-prices_2019_hourly_dkk.short.xls": ("dk1", "is in DKK"),
    "omie/daily_report/NOT_A_PRICE_FILE_PMD_20221030.txt": ("es", "not day-ahead prices"),
    "benchmark/published/NP.csv": ("bench_np", "published forecasts"),
}
DAYS = {"energy_charts/price_*.json": "de_lu", "omie/marginalpdbc/*": "es"}
OMIE_PACK = "omie/omie_marginalpdbc_2023-04_2026-08.tar.gz"


@pytest.fixture(scope="module")
def cleaned(real_data):
    """A file's cleaned hours, or quarter-hours, of one series, indexed on the market's clock."""

    @cache
    def frames(file, where):
        path, place = real_data / file, market(where, **OWN.get(where, {}))
        contents = contents_of(path.read_bytes(), place, path.name, **OPTIONS.get(path.name, {}))
        assert not contents.refused
        arrival = Arrival.of(path.name, b"", contents, "import", ReadOptions())
        return place, clean(rows_of([arrival.delivery], {arrival.delivery.key: arrival.values}), place)

    def series(file, where=None, name=None, quarter_hours=False):
        place, both = frames(file, where or READ[file][0])
        rows = both[quarter_hours]
        rows = rows[rows["series"] == (name or (READ[file][1] if file in READ else "price"))]
        return rows.set_index("period_start").tz_convert(place.timezone)

    return series


def test_no_file_is_left_out(real_data):
    files = {path for path in real_data.glob("*/**/*") if path.is_file()}
    patterns = [*READ, *REFUSED, *DAYS, OMIE_PACK, "gme/yearly/*", "benchmark/published/*"]
    # Tidied tables for studies, and made-up tables that have tests of their own: neither is an operator's layout.
    files = {path for path in files if path.relative_to(real_data).parts[0] not in ("europe", "tables")}
    assert files == {path for pattern in patterns for path in real_data.glob(pattern)}


@pytest.mark.parametrize("file", READ)
def test_is_read(cleaned, file):
    assert cleaned(file)["value"].count() == READ[file][2]


@pytest.mark.parametrize("file", REFUSED)
def test_is_refused(real_data, file):
    path, (where, cause) = real_data / file, REFUSED[file]
    contents = contents_of(path.read_bytes(), where, path.name)
    assert not contents.readings
    assert cause in str(contents.refused[path.name])


def yearly(cleaned, real_data, year, where="it_pun", ending=""):
    path = max(real_data.glob(f"gme/yearly/*{year}*{ending}.xls*"))
    return cleaned(str(path.relative_to(real_data)), where)


@pytest.mark.parametrize("year", range(2008, 2026))
def test_a_gme_workbook_holds_its_whole_year(cleaned, real_data, year):
    hours = yearly(cleaned, real_data, year)
    assert list(hours.index) == list(market().clock.periods(date(year, 1, 1), date(year, 12, 31)))
    assert set(hours["quality"]) == {"observed"}


def test_gme_known_values(cleaned, real_data):
    pun = pd.concat([yearly(cleaned, real_data, year)["value"] for year in (2011, 2012, 2013)])
    assert (round(pun.max(), 2), f"{pun.idxmax():%F %H}") == (324.20, "2012-08-21 20")
    means = [yearly(cleaned, real_data, year, "it_nord")["value"].mean() for year in (2019, 2020)]
    assert np.round(means, 2).tolist() == [51.25, 37.79]


@pytest.mark.parametrize("file", [file for file in READ if file.startswith("gme/")])
def test_gme_xml_and_exports_equal_the_workbooks(cleaned, real_data, file):
    other = cleaned(file)["value"].loc[:"2025-12-31"]
    book = yearly(cleaned, real_data, other.index[0].year)["value"]
    np.testing.assert_allclose(other, book[other.index], atol=1e-5)


def test_gme_quarter_hours_average_to_its_hours_and_start_with_the_switch(cleaned, real_data):
    file = "gme/yearly/Anno 2025_12_15.xlsx"
    np.testing.assert_allclose(cleaned(file, "it_pun")["value"], yearly(cleaned, real_data, 2025)["value"], atol=1e-4)
    assert f"{cleaned(file, 'it_pun', quarter_hours=True).index[0]:%F %R}" == "2025-10-01 00:00"


@pytest.mark.parametrize("pattern", DAYS)
def test_single_days_are_whole_and_equal_their_packs(cleaned, real_data, pattern):
    where = DAYS[pattern]
    pack = cleaned(
        OMIE_PACK if where == "es" else "energy_charts/energy_charts_DE-LU_price_2020-01_2026-08.tar.gz", where
    )
    for path in real_data.glob(pattern):
        hours = cleaned(str(path.relative_to(real_data)), where)
        day = hours.index[0].date()
        assert day.strftime("%Y%m%d") in path.name.replace("-", "")
        assert hours["value"].tolist() == pack.loc[str(day), "value"].tolist()
        assert len(hours) == len(market().clock.periods(day, day))


def test_omie_layouts_agree_with_each_other_and_with_entsoe(cleaned):
    report, marginal = (
        "omie/daily_report/INT_PBC_EV_H_1_01_10_2025_01_10_2025.TXT",
        "omie/marginalpdbc/marginalpdbc_20251001.1",
    )
    for where in ("pt", "es"):
        quarters = cleaned(report, where, quarter_hours=True)["value"]
        assert len(quarters) == 96
        assert quarters.equals(cleaned(marginal, where, quarter_hours=True)["value"])
    assert quarters.equals(
        cleaned("entsoe/xml/A44_ES_day_ahead_price.xml", quarter_hours=True).loc["2025-10-01", "value"]
    )
    assert cleaned("omie/daily_report/PMD_20030802.txt")["value"].iloc[0] == 45.53
    pack = cleaned(OMIE_PACK, "es")
    assert len(set(pack.index[pack["quality"] == "missing"].date)) == 22


def test_energy_charts_known_values(cleaned):
    file = "energy_charts/energy_charts_DE-LU_price_2020-01_2026-08.tar.gz"
    hours, quarters = cleaned(file)["value"], cleaned(file, quarter_hours=True)["value"]
    assert [round(hours[year].mean(), 2) for year in ("2022", "2024")] == [235.45, 78.51]
    assert (hours.min(), hours.max(), len(set(quarters.index.date))) == (-500, 936.28, 327)
    coupled = cleaned("entsoe/xml/A44_DE_60M_15M_overlap.xml")["value"]
    assert coupled.tolist() == hours[coupled.index].tolist()


def test_nord_pool_known_values(cleaned):
    files = [
        f"nordpool/elspot-prices_{year}_hourly_eur.{end}" for year, end in ((2016, "csv"), (2016, "xls"), (2017, "xls"))
    ]
    assert [round(cleaned(file)["value"].mean(), 2) for file in files] == [36.54, 36.54, 35.13]
    quarters = cleaned("nordpool/AuctionPrice_2025_DayAhead_NO1_EUR_None.csv", quarter_hours=True)
    assert (f"{quarters.index[0]:%F}", len(quarters.loc["2025-10-26"])) == ("2025-10-01", 100)


def test_terna_clock_changes(cleaned):
    def flagged(file):
        quality = cleaned(f"terna/{file}")["quality"]
        return {f"{at:%F %H%z}": value for at, value in quality[quality != "observed"].items()}

    assert flagged("2018-10.csv") == {"2018-10-28 02+0100": "interpolated"}
    assert flagged("2019-03.csv") == {"2019-03-31 03+0200": "partial"}
    assert flagged("set-dec-2020.xlsx") == {}
    assert flagged("load_total_north_hourly_2024.xlsx") == dict.fromkeys(
        ["2024-10-27 02+0200", "2024-10-27 02+0100"], "clock_change"
    )


def test_iso_ne_placeholders_and_doubled_hours(cleaned):
    hours = cleaned("isone/DBPriceData.csv")
    price, repeated = hours["value"], np.flatnonzero(hours["quality"] != "observed")
    assert len(repeated) == 10
    assert (price.iloc[repeated].to_numpy() / price.iloc[repeated - 2].to_numpy()).max() < 1.2
    assert price[(price.index.month.isin((3, 4))) & (price.index.hour < 4)].min() > 0


def test_users_own_tables(cleaned):
    load = cleaned("other/df_load_entsoe.csv")
    assert load["quality"].value_counts().to_dict() == {"observed": 51764, "interpolated": 12}
    terna = cleaned("terna/2019-05.csv")["value"]
    assert 1400 < (terna - load["value"][terna.index]).mean() < 2700
    assert cleaned("other/GAS-MGP.csv").loc["2016-10-03", "quality"].unique().tolist() == ["missing"]


def test_turin_sunshine_is_centred_on_solar_noon_in_summer_and_winter(cleaned):
    sun = cleaned("weather/open-meteo-2018-2025.csv", name="irradiance")["value"].tz_convert("UTC")
    for month in (6, 12):
        days = sun[sun.index.month == month]
        assert np.average(days.index.hour + 0.5, weights=days) == pytest.approx(12 - 7.69 / 15, abs=0.3)
