"""Operators' layouts with invented values, and the faults that other tools have had with them."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.errors import InputError
from epf_pipeline.sources.interface import NoDataError
from epf_pipeline_tests.sources import made_up
from epf_pipeline_tests.sources.made_up import (
    AUTUMN,
    SPRING,
    SWITCH,
    assert_same,
    comma,
    contents_of,
    entsoe_block,
    entsoe_document,
    market,
    numbered,
    prices,
    read,
    table_of,
    workbook,
)

GERMANY = "10Y1001A1001A82H"
NEW_YORK = "America/New_York"


def sequence(number):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return f"<{tag}>{number}</{tag}>"


def gme_sheet(series, extra=0):
    header = ["   Data/Date\n(YYYYMMDD)", "Ora\n/Hour", "PUN INDEX GME", "CNOR", "NORD", "SICI"]
    return [header, *([int(f"{day:%Y%m%d}"), n, 1, 2, value + extra, 3] for day, n, value in numbered(series)), []]


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_gme_hours_are_counts_and_not_clock_hours(day):
    series = prices(day)
    original = workbook(Legenda=[["Zones"]], Acquisti=gme_sheet(series, 9000), Prezzi_Prices=gme_sheet(series))
    assert_same(read(original)["price"], series)
    assert_same(read(made_up.gme_xml(series))["price"], series)
    assert_same(read(made_up.gme_reply(series), "it_pun")["price"], series)


def test_a_gme_zip_may_hold_hours_and_quarter_hours_of_one_day():
    hours, quarters = prices(SWITCH), prices(SWITCH, minutes=15)
    files = {"MGPPrezzi.xml": made_up.gme_xml(hours), "MGPPrezzi15.xml": made_up.gme_xml(quarters, True)}
    found = [reading.curves[0] for _, reading in contents_of(made_up.zipped(files)).readings]
    assert {curve.minutes[0]: curve.values.tolist() for curve in found} == {60: hours.tolist(), 15: quarters.tolist()}


def test_gme_thousands_dots():
    xml = made_up.gme_xml(prices(SPRING)).replace(f"<NORD>{comma(prices(SPRING).iloc[0])}", "<NORD>3.000,00", 1)
    assert read(xml)["price"].iloc[0] == 3000


@pytest.mark.parametrize(
    ("day", "minutes"), [(SPRING, 60), (AUTUMN, 60), (SWITCH, 15), (date(2025, 10, 26), 15), (date(2026, 3, 29), 15)]
)
def test_omie_days_of_23_to_100_periods(day, minutes):
    series = prices(day, minutes=minutes)
    assert_same(read(made_up.marginalpdbc(series), "es")["price"], series)
    assert_same(read(made_up.marginalpdbc(series), "pt")["price"], series + 1)
    assert_same(read(made_up.omie_report(series), "es")["price"], series)


def test_omie_units_come_from_the_label_or_from_the_user():
    series = prices(date(2005, 6, 1))
    assert_same(read(made_up.omie_report(series, "Cent/kWh", 10), "es")["price"], series)
    assert_same(read(made_up.marginalpdbc(series / 10), "es", units={"price": "cent/kWh"})["price"], series)
    for content in (made_up.omie_report(series, "PTA/kWh"), made_up.marginalpdbc(series)):
        with pytest.raises(InputError, match="--unit"):
            read(content, "es")


def test_entsoe_omitted_points_repeat_up_to_the_end_of_the_period():
    series = prices(SWITCH, minutes=15)
    series.iloc[10:20], series.iloc[-3:] = 0, -0.01
    block = entsoe_block(series, minutes=15)
    assert block.count("<Point>") == 96 - 9 - 2
    assert_same(read(entsoe_document(block, block), "be")["price"], series)


def test_entsoe_omitted_points_are_gaps_under_a01_and_between_periods():
    first, third = prices(date(2024, 5, 1)), prices(date(2024, 5, 3))
    document = entsoe_document(entsoe_block(first, curve="A01", points={1: 5, 3: 7}), entsoe_block(third))
    assert_same(read(document, "be")["price"], pd.concat([pd.Series([5, 7], first.index[[0, 2]]), third]))


def test_entsoe_hourly_prices_sent_as_sparse_quarter_hours():
    hours = prices(SPRING)
    quarters = hours.reindex(prices(SPRING, minutes=15).index).ffill()
    found = read(entsoe_document(entsoe_block(quarters, minutes=15)), "be")["price"]
    assert_same(found.resample("h").mean(), hours)


def test_entsoe_other_auctions_are_never_read():
    series = prices(SPRING)
    coupled, exaa = (entsoe_block(series + n - 1, GERMANY, extra=sequence(n)) for n in (1, 2))
    intraday = entsoe_block(
        series + 5, GERMANY, extra="<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    )
    unnumbered = entsoe_block(prices(SPRING, minutes=15) + 5, GERMANY, minutes=15)
    assert_same(read(entsoe_document(exaa, coupled, intraday, unnumbered), "de_lu")["price"], series)
    with pytest.raises(NoDataError, match="another auction"):
        read(entsoe_document(exaa), "de_lu")


def test_entsoe_commas_in_positions_and_exponents_in_prices():
    series = prices(date(2024, 5, 1), date(2024, 5, 11), minutes=15)
    block = entsoe_block(series, minutes=15, points={1: "1.0E-4", "1,001": "1,234.5"})
    assert read(entsoe_document(block), "be")["price"].tolist() == [1e-4] * 1000 + [1234.5] * 56


def test_entsoe_wind_is_the_sum_of_its_parts_where_both_are_known():
    series = prices(SPRING)
    blocks = (
        entsoe_block(part, extra=f"<MktPSRType><psrType>{kind}</psrType></MktPSRType>", field="quantity")
        for kind, part in (("B16", series), ("B18", series.iloc[:20] * 2), ("B19", series * 3))
    )
    found = read(entsoe_document(*blocks, kind="A69", process="A01"), "be")
    assert_same(found["solar_forecast"], series)
    assert_same(found["wind_forecast"], series.iloc[:20] * 5)


@pytest.mark.parametrize(
    ("label", "timezone"), [("CET/CEST", "Europe/Oslo"), ("EET/EEST", "Europe/Helsinki"), ("UTC", "UTC")]
)
def test_a_zone_outside_cet_is_not_shifted(label, timezone):
    series = prices(AUTUMN)
    header = f"MTU ({label}),Day-ahead Price [EUR/MWh],BZN|FI"
    assert_same(read(table_of(series, "%d.%m.%Y %H:%M - x", header, timezone=timezone), "fi")["price"], series)


def test_nord_pool_is_on_cet_for_lithuania_too():
    series = prices(AUTUMN)
    text = table_of(series, "%d-%m-%Y;%H - 00;1", "Elspot Prices in EUR/MWh\n;Hours;SYS;LT", ";", number=comma)
    assert_same(read(text, "lt")["price"], series)
    entries = [
        {"deliveryStart": f"{at:%FT%TZ}", "entryPerArea": {"LV": 1, "LT": value}} for at, value in series.items()
    ]
    assert_same(read(json.dumps({"currency": "EUR", "multiAreaEntries": entries}), "lt")["price"], series)


def test_energy_charts_in_both_versions_and_with_nulls():
    series = prices(AUTUMN)
    reply = json.loads(made_up.energy_charts_reply(series))
    reply["price"][0] = None
    assert_same(read(json.dumps(reply), "de_lu")["price"], series.iloc[1:])
    rows = [{"timestamp": at.isoformat(), "values": {"day_ahead_price": value}} for at, value in series.items()]
    second = {"data": rows, "unit": "EUR / MWh", "license": "private", "interval_minutes": 60}
    assert_same(read(json.dumps(second), "de_lu")["price"], series)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (date(2024, 3, 10), [1, 2, *range(4, 25)]),
        (date(2024, 3, 10), [1, *range(3, 25)]),
        (date(2024, 11, 3), [1, 2, "02X", *range(3, 25)]),
    ],
)
def test_iso_ne_hours_are_counted_whichever_label_is_skipped(day, hours):
    series = prices(day, timezone=NEW_YORK)
    assert_same(read(made_up.isone_daily(series, [f"{hour:02}" for hour in hours]), "isone")["price"], series)


def test_iso_ne_tables_with_24_rows_every_day():
    rows = [
        f"{day},{hour},50,{odd if hour == 2 else 30 + hour}"
        for day, odd in (("2024-03-10", 0), ("2024-11-03", 64))
        for hour in range(1, 25)
    ]
    price, temperature = contents_of("\n".join(["Date,Hour,DryBulb,ElecPrice", *rows]), "isone").readings[0][1].curves
    assert price.values.tolist() == [31, *range(33, 55), 31, 32, 32, *range(33, 55)]
    assert np.flatnonzero(price.repairs == "clock_change").tolist() == [24, 25]
    assert set(temperature.values) == {10}


def test_terna_tells_the_passes_of_the_repeated_hour_apart():
    series = prices(AUTUMN, minutes=15)
    assert_same(read(made_up.terna_reply(series.iloc[::-1]))["load_actual"], series)
    stamps = [f"{at:%F %T}" for at in series.index.tz_convert("Europe/Rome")]
    stamps[12:16] = [f"2024-10-27 02:{minute}:01" for minute in range(46, 50)]
    rows = [f"{at},{value},{zone}" for at, value in zip(stamps, series, strict=True) for zone in ("North", "Italy")]
    assert_same(read("\n".join(["Date,Total Load [MW],Bidding zone", *rows]))["load_actual"], series)


def test_terna_decimal_commas_between_commas():
    cells = ["12000,5,12100,25", "12000,12100,25", "12000,5,12100", "12000,12100"]
    rows = [f"2024-05-01 00:{15 * n:02}:00,{pair},North" for n, pair in enumerate(cells)]
    found = read("\n".join(["Date,Total Load [MW],Forecast Total Load [MW],Bidding Zone", *rows]))
    assert found["load_actual"].tolist() == [12000.5, 12000, 12000.5, 12000]
    assert found["load_forecast"].tolist() == [12100.25, 12100.25, 12100, 12100]


def test_open_meteo_has_one_offset_and_stamps_radiation_an_hour_late():
    series = prices(SPRING)
    units = {"temperature_2m": "°C", "shortwave_radiation": "W/m²", "wind_speed_10m": "km/h"}
    found = read(made_up.open_meteo_reply(series, units, offset=3600))
    assert_same(found["temperature"], series)
    assert_same(found["irradiance"], series.shift(-1, freq="h"))
    assert_same(found["wind_speed"], series / 3.6)


def test_only_weather_runs_from_before_gate_closure_become_forecasts():
    def series_of(variable):
        return list(read(made_up.open_meteo_reply(prices(SPRING), {"temperature_2m": "°C", variable: "°C"})))

    assert series_of("temperature_2m_previous_day1") == ["temperature"]
    assert series_of("temperature_2m_previous_day2") == ["temperature", "temperature_forecast"]


@pytest.mark.parametrize(
    ("name", "header", "inputs"),
    [
        ("PJM", "Date, Zonal COMED price, System load forecast, Zonal COMED load foecast", ["load", "zonal_load"]),
        ("BE", "Date, Prices, Generation forecast, System load forecast", ["generation", "load"]),
        ("NP", ",Price,Exogenous 1,Exogenous 2", ["load", "wind"]),
    ],
)
def test_benchmark_sets(name, header, inputs):
    series = prices(SPRING, timezone="UTC")
    text = table_of(series, header=header, timezone="UTC", number=lambda value: f"{value},1,2")
    found = read(text, f"bench_{name.lower()}", f"{name}.csv")
    assert_same(found.pop("price"), series)
    assert {key: set(values) for key, values in found.items()} == {f"{inputs[n]}_forecast": {n + 1} for n in (0, 1)}


def test_an_operators_series_can_be_renamed_and_its_zone_chosen():
    series = prices(SPRING, minutes=15)
    assert list(read(made_up.terna_reply(series), series={"terna_load": "load_actual"})) == ["terna_load"]
    own, xml = market("own", timezone="Europe/Rome"), made_up.gme_xml(prices(SPRING))
    assert_same(read(xml, own, zone="nord")["price"], prices(SPRING))
    with pytest.raises(InputError, match=r"PUN and NORD.*--zone"):
        read(xml, own)


DAY = prices(SPRING)
FRENCH = table_of(DAY, header="Date,Prices,Generation forecast,System load forecast", number="{},1,2".format)
RESAVED = table_of(prices(date(2024, 5, 1), date(2024, 5, 3)), "%m/%d/%Y %H:%M", "MTU (CET/CEST),Day-ahead Price")


@pytest.mark.parametrize(
    ("name", "content", "where", "message"),
    [
        ("x", made_up.gme_xml(DAY), "es", "PUN and NORD, not for es"),
        ("x", made_up.gme_xml(DAY).replace(">MGP<", ">MI1<"), "it_nord", "market MI1"),
        ("x", made_up.gme_xml(DAY).replace("<Ora>23<", "<Ora>24<"), "it_nord", "23 periods.*no period 24"),
        ("x", made_up.gme_xml(DAY)[:-40], "it_nord", "not well-formed"),
        ("x", made_up.marginalpdbc(DAY), "fr", "ES and PT, not for fr"),
        ("x", made_up.marginalpdbc(DAY)[:-40], "es", "cut short|stops in the middle"),
        ("x", made_up.marginalpdbc(DAY).replace("PDBC", "PIBC"), "es", "MARGINALPIBC, another product"),
        ("x", made_up.omie_report(DAY)[:-30], "es", "do not match the 23 periods"),
        ("x", made_up.isone_daily(DAY).replace("Day-Ahead", "Real-Time"), "isone", "real-time"),
        ("x", made_up.isone_daily(DAY).rpartition("\n")[0], "isone", "cut short"),
        ("x", entsoe_document(entsoe_block(DAY)), "nl", "for BE, not for nl.*into be"),
        ("x", entsoe_document(entsoe_block(DAY)).replace("EUR", "PLN"), "be", "is in PLN"),
        ("x", entsoe_document(entsoe_block(DAY), kind="A69", process="A40"), "be", "A69 A40, another product"),
        ("x", entsoe_document(entsoe_block(DAY, points={24: 1})), "be", "23 points"),
        ("x", RESAVED, "fi", "day first or month first"),
        ("x", made_up.terna_reply(DAY), "it_sici", "North, not for it_sici.*it_nord"),
        ("x", "Elspot volumes in MWh\n;Hours;SYS;LT\n01-01-2024;00 - 01;1;2\n", "lt", "not day-ahead prices"),
        ("elspot-prices_2024_hourly_sek.csv", ";Hours;SYS;LT\n01-01-2024;00 - 01;1;2\n", "lt", "is in SEK"),
        ("price_FR_2024.json", made_up.energy_charts_reply(DAY), "de_lu", "FR, not for de_lu"),
        ("FR.csv", FRENCH, "bench_be", "benchmark set FR.*bench_fr"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_another_zone_product_or_currency_and_damage_are_refused_by_name(name, content, where, message):
    with pytest.raises(InputError, match=message):
        read(content, where, name)
