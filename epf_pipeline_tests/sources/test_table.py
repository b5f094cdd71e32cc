"""The general reader: every way to save one known series gives that series, or a message with the mend."""

import gzip
import io
import json
from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epf_pipeline.errors import InputError
from epf_pipeline_tests.sources.made_up import (
    AUTUMN,
    SPRING,
    SWITCH,
    assert_same,
    comma,
    contents_of,
    market,
    numbered,
    prices,
    read,
    table_of,
    workbook,
)

MAY = prices(date(2024, 5, 11), date(2024, 5, 14))
CHANGES = {
    "spring": prices(date(2024, 3, 30), date(2024, 4, 1)),
    "autumn": prices(date(2024, 10, 26), date(2024, 10, 28)),
}
PLAIN = table_of(MAY)
HEADER, *ROWS = PLAIN.splitlines()
BESIDE_VOLUMES = [row.replace(",", f",{300 + 7 * n % 90},") for n, row in enumerate(ROWS)]
FRAME = MAY.rename("price").rename_axis("time").to_frame()
LOCAL = [(at.tz_localize(None).to_pydatetime(), value) for at, value in MAY.tz_convert("Europe/Rome").items()]


def lines(*rows):
    return "\n".join(rows) + "\n"


def parquet(frame):
    stream = io.BytesIO()
    frame.to_parquet(stream)
    return stream.getvalue()


def by_hour(series, header="date,hour,price", shift=0):
    return lines(header, *(f"{day},{n + shift},{value}" for day, n, value in numbered(series)))


def a_row_a_day(series, label="H{}"):
    days = pd.DataFrame(numbered(series)).pivot(index=0, columns=1, values=2).rename_axis("Date")
    return days.rename(columns=label.format if isinstance(label, str) else label).to_csv()


SAVED = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "code page": table_of(MAY, header="Día;Precio (€/MWh)", separator=";", number=comma).encode("cp1252"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "declared separator": "sep=|\n" + PLAIN.replace(",", "|"),
    "quoted decimal commas": table_of(MAY, number=lambda value: f'"{comma(value)}"'),
    "currency signs": table_of(MAY, header="time;price", separator=";", number=lambda value: f"{comma(value)} €"),
    "other separators in a note": lines(HEADER + ",note", *(row + ",a;b|c" for row in ROWS)),
    "spaces between columns": table_of(MAY, "%Y-%m-%dT%H:%M", "time   price", "   "),
    "title and footer": lines(
        "Prices, exported 2024-06-01", "From,2024-05-11", "", PLAIN, "Average,77.7", "Source: us"
    ),
    "summary in the first row": lines(
        "time,price (ct/kWh)", "Average,7.77", *table_of(MAY, number=lambda value: f"{value / 10:.6f}").splitlines()[1:]
    ),
    "summary of whole numbers in the first row": lines("time,volume,price", "Average,345.00,80", *BESIDE_VOLUMES),
    "ids below the header": lines("time,price", "node,51217", *ROWS),
    "unit row": lines(HEADER, ",[EUR/MWh]", *ROWS),
    "repeated header and rows": PLAIN + PLAIN,
    "empty rows and comments": lines(HEADER, *ROWS[:9], ",", "# checked, 1", *ROWS[9:]),
    "newest first": lines(HEADER, *ROWS[::-1]),
    "shuffled": lines(HEADER, *np.random.default_rng(0).permutation(ROWS)),
    "no header": lines(*ROWS),
    "pandas index": FRAME.reset_index().to_csv(),
    "unnamed time column": FRAME.rename_axis(None).to_csv(),
    "day first": table_of(MAY, "%d/%m/%Y %H:%M"),
    "month first with am and pm": table_of(MAY, "%m/%d/%Y %I:%M:%S %p"),
    "two-digit years": table_of(MAY, "%d.%m.%y %H.%M"),
    "month names": table_of(MAY, '"%a, %d %b %Y %H:%M:%S %z"'),
    "Italian month": table_of(MAY, "%d mag %Y %H:%M"),
    "compact": table_of(MAY, "%Y%m%d%H%M"),
    "compact to the hour": table_of(MAY, "%Y%m%d%H"),
    "Z": table_of(MAY, "%Y-%m-%dT%H:%M:%S.000Z", timezone="UTC"),
    "UTC in the header": table_of(MAY, header="HourUTC,SpotPriceEUR", timezone="UTC"),
    "offset in the header": table_of(MAY, header="time (UTC+1),price", timezone="Etc/GMT-1"),
    "Unix seconds": lines("timestamp,price", *(f"{at.timestamp():.0f},{value}" for at, value in MAY.items())),
    "serial days": lines(HEADER, *(f"{45423 + n / 24:.5f},{value}" for n, value in enumerate(MAY))),
    "start and end": lines("end,start,price", *(f"{at + pd.Timedelta('1h')},{at},{v}" for at, v in LOCAL)),
    "local and UTC": lines(
        "local,utc,price", *(f"{at.tz_convert('Asia/Tokyo'):%F %R},{at:%F %R},{v}" for at, v in MAY.items())
    ),
    "hour ending": lines("Hour ending,price", *(f"{at + pd.Timedelta('1h')},{v}" for at, v in LOCAL)),
    "up to 24:00": lines("date,time,price", *(f"{at:%F},{at.hour + 1:02}:00,{v}" for at, v in LOCAL)),
    "date and time": table_of(MAY, "%Y-%m-%d,%H:%M", "date,time,price"),
    "date and range": lines("Datum,Zeit,Preis", *(f"{at:%F},{at:%H}-{at.hour + 1:02},{v}" for at, v in LOCAL)),
    "date and military time": table_of(MAY, "%Y-%m-%d,%H%M", "date,time,price"),
    "range without spaces": lines(HEADER, *(f"{at:%F %R}-{at.hour + 1:02}:00,{v}" for at, v in LOCAL)),
    "negative offset": lines(HEADER, *(f"{at - pd.Timedelta('5h'):%F %R}-05:00,{v}" for at, v in MAY.items())),
    "column of the time zone": table_of(MAY, "%F %R,UTC", "time,timezone,price", timezone="UTC"),
    "column of offsets": table_of(MAY, "%F %R,%z", "time,offset,price", timezone="Asia/Tokyo"),
    "day that closes with 00:00": lines(
        "date,time,price", *(f"{at:%F},{(at.hour + 1) % 24}:00,{v}" for at, v in LOCAL)
    ),
    "daily averages between the hours": by_hour(MAY).replace("2024-05-12,1,", "2024-05-11,Average,5\n2024-05-12,1,"),
    "own currency's column": table_of(MAY, header="time,PriceDKK,PriceEUR", number="1,{}".format),
    "json pairs": json.dumps({"series": [[at.value // 10**6, v] for at, v in MAY.items()]}),
    "hours from 1": by_hour(MAY),
    "hours from 0": by_hour(MAY, shift=-1),
    "date once a day": lines("date,hour,price", *(f"{day if n == 1 else ''},{n},{v}" for day, n, v in numbered(MAY))),
    "year, month, day": table_of(MAY, "%Y,%m,%d,%H", "year,month,day,hour,price"),
    "a row a day": a_row_a_day(MAY),
    "a row a day, by number": a_row_a_day(MAY, "{}"),
    "a row a day, by clock": a_row_a_day(MAY, lambda n: f"{n - 1:02}:00"),
    "a row a day, with a title": "Prices in EUR/MWh\n" + a_row_a_day(MAY, "Hour {}"),
    "own zone's column": lines("time,PUN,NORD", *(f"{at},1,{v}" for at, v in LOCAL)),
    "own zone's rows": lines(
        "time,zone,price", *(f"{at},{z},{v + (z == 'SUD')}" for at, v in LOCAL for z in ("SUD", "NORD"))
    ),
    "cents": table_of(MAY / 10, header="time,price (ct/kWh)"),
    "cents in the title": "Day-ahead in ct/kWh\n" + table_of(MAY / 10),
    "euros a kWh": table_of(MAY / 1000, header="time,price_eur_per_kwh"),
    "gzip": gzip.compress(PLAIN.encode()),
    "workbook": workbook(Notes=[["Read me"]], Data=[[], ["Prices"], ["time", "price"], *LOCAL]),
    "workbook with times of day": workbook(
        Data=[["Data", "Ora", "Prezzo"], *([at.date(), time(at.hour), v] for at, v in LOCAL)]
    ),
    "a sheet a year": workbook(A=[["time", "price"], *LOCAL[:48]], B=[["time", "price"], *LOCAL[48:]]),
    "parquet": parquet(FRAME.tz_convert("Asia/Tokyo")),
    "parquet of float32": parquet(FRAME.astype("float32")),
    "json lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "json lists": json.dumps({"time": [str(at) for at in MAY.index], "price": MAY.tolist()}),
    "json under a key": json.dumps(
        {"data": [{"start_timestamp": at.value // 10**6, "marketprice": v} for at, v in MAY.items()]}
    ),
    **{
        f"json by {how}": FRAME.to_json(orient=how, date_format="iso") for how in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_prices(form):
    found = read(SAVED[form])
    assert list(found) == ["price"]
    assert_same(found["price"], MAY)


def by_the_clock(series):
    local = series.tz_convert("Europe/Rome")
    return lines("date,hour,price", *(f"{at:%F},{at.hour + 1},{value}" for at, value in local.items()))


def reverse(text):
    header, *rows = text.splitlines()
    return lines(header, *rows[::-1])


def ends(series, labelled):
    """`labelled`: the start's clock time plus an hour, rather than what the clock shows at the end."""
    hour = pd.Timedelta("1h")
    local = series.index.tz_convert("Europe/Rome")
    stamps = local.tz_localize(None) + hour if labelled else (local + hour).tz_localize(None)
    return lines("period end,price", *(f"{at},{value}" for at, value in zip(stamps, series, strict=True)))


@pytest.mark.parametrize("season", CHANGES)
@pytest.mark.parametrize(
    "save",
    [
        table_of,
        lambda series: reverse(table_of(series)),
        lambda series: table_of(series) * 2,
        lambda series: table_of(series, "%Y-%m-%d %H:%M%z"),
        lambda series: table_of(series, "%Y-%m-%d %H:%M %Z"),
        by_hour,
        lambda series: by_hour(series, shift=-1),
        lambda series: reverse(by_hour(series)),
        by_the_clock,
        a_row_a_day,
        lambda series: ends(series, labelled=True),
        lambda series: ends(series, labelled=False),
    ],
)
def test_clock_changes(season, save):
    assert_same(read(save(CHANGES[season]))["price"], CHANGES[season])


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [15, 30])
@pytest.mark.parametrize("save", [table_of, by_hour, a_row_a_day, lambda series: reverse(table_of(series))])
def test_parts_of_hours_across_clock_changes(day, minutes, save):
    series = prices(day, minutes=minutes)
    assert_same(read(save(series))["price"], series)


def test_hour_and_quarter_columns():
    series = prices(AUTUMN, minutes=15)
    rows = (f"{day},{(n + 3) // 4},{(n - 1) % 4 + 1},{value}" for day, n, value in numbered(series))
    assert_same(read(lines("date,hour,quarter,price", *rows))["price"], series)


@pytest.mark.parametrize("save", [table_of, by_hour])
def test_a_file_may_turn_to_quarter_hours(save):
    series = pd.concat([prices(date(2025, 9, 30)), prices(SWITCH, minutes=15)])
    (curve,) = contents_of(save(series)).readings[0][1].curves
    assert curve.minutes.tolist() == [60] * 24 + [15] * 96
    assert curve.values.tolist() == series.tolist()


def test_five_minutes_become_quarter_hours_and_a_short_one_is_marked():
    series = prices(SPRING, minutes=5) + np.arange(276)
    (curve,) = contents_of(table_of(series.iloc[:-1])).readings[0][1].curves
    np.testing.assert_allclose(curve.values, series.iloc[:-1].resample("15min").mean())
    assert curve.repairs.tolist() == [""] * 91 + ["partial"]


@pytest.mark.parametrize("padding", ["", "0", "mean", "copy"])
def test_an_invented_spring_hour_is_left_out(padding):
    series = prices(SPRING)
    value = {"mean": series.iloc[1:3].mean(), "copy": series.iloc[1]}.get(padding, padding)
    header, *rows = table_of(series).splitlines()
    assert_same(read(lines(header, *rows[:2], f"2024-03-31 02:00,{value}", *rows[2:]))["price"], series)


def test_utc_read_as_local_time_is_caught_at_the_clock_change():
    text = table_of(CHANGES["spring"], timezone="UTC")
    with pytest.raises(InputError, match=r"2024-03-31 02:00 does not exist in Europe/Rome.*--timezone UTC"):
        read(text)
    assert_same(read(text, timezone="UTC")["price"], CHANGES["spring"])
    assert "--timezone UTC" in contents_of(table_of(CHANGES["autumn"], timezone="UTC")).notes[0]


def test_a_repeated_hour_in_no_order_is_averaged_and_marked():
    series = prices(AUTUMN)
    header, *rows = table_of(series).splitlines()
    contents = contents_of(lines(header, *np.random.default_rng(1).permutation(rows)))
    (curve,) = contents.readings[0][1].curves
    assert curve.values[2:4].tolist() == [series.iloc[2:4].mean()] * 2
    assert np.flatnonzero(curve.repairs == "clock_change").tolist() == [2, 3]
    assert "repeated hour" in contents.notes[0]


def test_24_hours_on_the_autumn_day_keep_their_clock_times():
    series = prices(AUTUMN).drop(prices(AUTUMN).index[3])
    assert_same(read(by_the_clock(series))["price"], series)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2.345", "-0,5"], [1234.5, 2345, -0.5]),
        (["1,234.5", "2,345", "-.5"], [1234.5, 2345, -0.5]),
        (["1 234,5", "1'234,50", "\u22123,25"], [1234.5, 1234.5, -3.25]),
        (["1e-05", "-2.5E-3", "0"], [1e-5, -0.0025, 0]),
        (["(4.50)", "7.25-", "+3"], [-4.5, -7.25, 3]),
        (["N/A", "-", "0,125"], [0.125]),
    ],
)
def test_number_formats(cells, values):
    text = lines("time;price", *(f"2024-05-11 0{n}:00;{cell}" for n, cell in enumerate(cells)))
    assert read(text)["price"].tolist() == values


@given(
    st.lists(st.integers(-60_000, 400_000), min_size=2, max_size=60),
    st.sampled_from([SPRING, AUTUMN, date(2024, 12, 31)]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ",")]),
    st.sampled_from(["%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M:%S %z", "%Y/%m/%d %H:%M %Z"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_prices_come_back(cents, day, marks, stamp, encoding):
    series = pd.Series(np.array(cents) / 100, pd.date_range(str(day), periods=len(cents), freq="h", tz="UTC"))
    text = table_of(series, stamp, f"time{marks[0]}price", marks[0], number=lambda v: f"{v:.2f}".replace(".", marks[1]))
    assert_same(read(text.encode(encoding))["price"], series)


AMBIGUOUS = prices(date(2024, 2, 1), date(2024, 2, 3))
TWO_PRICES = lines("time,bid price,ask price", *(f"{at},1,{value}" for at, value in LOCAL))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table_of(AMBIGUOUS, "%d/%m/%Y %H:%M"), r"line 2: '01/02/2024'.*--date-format"),
        (table_of(MAY, "%y/%m/%d %H:%M"), "year first or last"),
        (lines(HEADER, "13/05/2024 00:00,1", "05/14/2024 00:00,2"), "line 2 has the day first.*line 3 the month"),
        (lines("time;price", "2024-05-11 00:00;1.234", "2024-05-11 01:00;2.345"), r"line 2.*1.234 or 1234.*--decimal"),
        (TWO_PRICES, "'bid price' or 'ask price'.*--series"),
        (table_of(MAY, header="time,load (MW)"), "--series"),
        (lines("a,b,price", *(f"{at},{at + pd.Timedelta('1D')},{v}" for at, v in LOCAL)), r"--time \('a' or 'b'\)"),
        (table_of(MAY, "%Y-%m-%d"), "--hour"),
        (table_of(MAY.iloc[::24], "%Y-%m-%d"), "one row a day"),
        (table_of(MAY, number=comma), "line 2 has more cells"),
        (PLAIN + "2024-05-11 00:00,1\n", "line 2 and line 98 give 'price' two values"),
        (PLAIN.replace("2024-05-12 03:00", "2024-05-32 03:00"), "line 29: '2024-05-32 03:00' is not a date"),
        (PLAIN.replace("2024-05-11 00:00", "2024-0511 00:00"), "line 2: .* is not a date"),
        (PLAIN.replace("2024-05-11 00:00", "yesterday"), "line 2: 'yesterday' is not a date"),
        (lines("time,volume,price", "yesterday,70.00,5", *BESIDE_VOLUMES), "line 2: 'yesterday' is not a date"),
        (lines(",volume,price", "yesterday,70.5,5", *BESIDE_VOLUMES), "line 2: 'yesterday' is not a date"),
        (PLAIN.replace("2024-05-12 03:00", "yesterday"), "line 29: 'yesterday' is not a date"),
        (PLAIN.replace("2024-05-12 03:00", ""), "line 29: the date is missing"),
        (PLAIN.replace("2024-05-12 03:00", "1024-05-12 03:00"), "line 29: .* outside the years"),
        (PLAIN.replace("2024-05-12 03:00", "2024-05-12 03:07"), "line 29: .* does not start an hour"),
        (PLAIN + "2024-05-15 00:00,about 5\n", "line 98, column 'price': 'about 5'"),
        (PLAIN + "2024-05-15 00:00,inf\n", "line 98, column 'price': 'inf'"),
        (PLAIN + "2024-05-15 00", "line 98: the file stops in the middle"),
        (by_hour(MAY) + "2024-05-14,25,1\n", "line 98: 2024-05-14 has 24 periods"),
        (table_of(MAY, header="time,price (DKK/MWh)"), "is in DKK, and it_nord is in EUR"),
        (table_of(MAY, header="time,SpotPriceDKK"), "is in DKK"),
        (lines(HEADER + ",currency", *(row + ",NOK" for row in ROWS)), "is in NOK"),
        (table_of(MAY, header="time,price per kWh"), "--unit"),
        (table_of(MAY, header="time,FR price"), "is for FR, not for it_nord"),
        (lines(HEADER + ",zone", *(row + ",SICI" for row in ROWS)), "holds data for SICI"),
        (workbook(A=[["time", "price"], *LOCAL], B=[["time", "price"], *((at, 1) for at, _ in LOCAL)]), "--sheet"),
        (table_of(MAY, "%F %R CET"), "line 2: .* names winter time"),
        (lines(HEADER + ",country", *(row + ",France" for row in ROWS)), "holds data for France"),
        (table_of(MAY, header="time,Neighbours of NORD [€/MWh],Norditalien [€/MWh]", number="1,{}".format), "--series"),
        (HEADER, "no rows of data"),
        ("", "is empty"),
        ("<html><body>Please log in</body></html>", "web page"),
        ('{"time": ["2024-05-11 00:00", "2024-05-11 01:00"], "price": [1]}', "differ in length"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_doubt_is_refused_with_place_and_mend(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (table_of(AMBIGUOUS, "%d/%m/%Y %H:%M"), {"date_format": "%d/%m/%Y"}, AMBIGUOUS),
        (table_of(AMBIGUOUS, "%m/%d/%Y %H:%M"), {"date_format": "%m/%d/%Y %H:%M"}, AMBIGUOUS),
        (table_of(MAY, "%Hh on %j of %Y"), {"date_format": "%Hh on %j of %Y"}, MAY),
        (table_of(MAY, "%y/%m/%d %H:%M"), {"date_format": "%y/%m/%d"}, MAY),
        (table_of(MAY, header="t;p", separator=";", number="{:.3f}".format), {"decimal": "."}, MAY),
        (TWO_PRICES, {"series": {"price": "Ask_Price"}}, MAY),
        (TWO_PRICES, {"series": {"price": "3"}, "time": "time"}, MAY),
        (table_of(MAY, "%F,%R", "day,clock,price"), {"time": "clock"}, MAY),
        (table_of(MAY / 10), {"units": {"price": "c€/kWh"}}, MAY),
        (table_of(MAY, timezone="Europe/Vilnius"), {"timezone": "Europe/Vilnius"}, MAY),
        (table_of(MAY.shift(freq="h")), {"period_end": True}, MAY),
        (table_of(MAY, header="время,цена").encode("cp1251"), {"encoding": "cp1251", "series": {"price": "цена"}}, MAY),
        (workbook(A=[["time", "price"], *LOCAL], B=[["time", "price"], (LOCAL[0][0], 1)]), {"sheet": "a"}, MAY),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_flags_settle_the_doubt(content, options, expected):
    assert_same(read(content, **options)["price"], expected)


def test_other_series_are_converted_from_their_labels():
    rows = (f"{at:%FT%RZ},2500,50,36,7" for at in prices(SPRING, minutes=15).index)
    columns = {"load_actual": "Load [kWh]", "temperature": "T (°F)", "wind_speed": "wind km/h", "it's; mine": "x"}
    found = read(lines("time," + ",".join(columns.values()), *rows), series=columns)
    assert {name: set(values) for name, values in found.items()} == dict(
        zip(columns, [{10}, {10}, {10}, {7}], strict=True)
    )


def test_a_daily_series_holds_for_each_hour_of_its_day():
    gas = read("Date;Gas\n20240330;31,5\n20240331;32\n20240401;\n", series={"gas_price": "Gas"})["gas_price"]
    assert_same(gas, pd.Series([31.5] * 24 + [32] * 23, prices(date(2024, 3, 30), SPRING).index))


def test_a_market_whose_hours_start_at_half_past():
    series = prices(SPRING, timezone="Asia/Kolkata")
    assert_same(
        read(table_of(series, timezone="Asia/Kolkata"), market("own", timezone="Asia/Kolkata"))["price"], series
    )
