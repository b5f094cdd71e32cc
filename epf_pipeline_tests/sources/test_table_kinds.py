"""Each kind of table that was once misread or refused, under other names, languages and layouts than the samples'."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from epf_pipeline.errors import InputError
from epf_pipeline_tests.sources.made_up import (
    AUTUMN,
    SPRING,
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

HOUR = pd.Timedelta("1h")
MAY = prices(date(2024, 5, 13), date(2024, 5, 15))
DAY = MAY.iloc[:24]
QUARTERS = prices(date(2024, 5, 13), date(2024, 5, 14), 15)
LONG, SHORT = prices(date(2024, 10, 26), date(2024, 10, 28)), prices(date(2024, 3, 30), date(2024, 4, 1))
MONTH = prices(date(2024, 5, 1), date(2024, 5, 21))
MONTH_BY_DAY = [(str(MONTH.index[n]), MONTH[n : n + 24]) for n in range(0, len(MONTH), 24)]
OTHER = pd.Series(MAY.to_numpy()[::-1] + 3, MAY.index).round(2)


def wall(series):
    return series.index.tz_convert("Europe/Rome").tz_localize(None)


def csv(columns, series=MAY, sep=","):
    """Local times, and then these columns."""
    cells = {name: np.asarray(values) if np.ndim(values) else values for name, values in columns.items()}
    return pd.DataFrame({"time": wall(series)} | cells).to_csv(index=False, sep=sep)


def lines(*rows):
    return "".join((row if isinstance(row, str) else ";".join(map(str, row))) + "\n" for row in rows)


def stacked(column, header="value", **parts):
    frames = [pd.DataFrame({column: name, "time": wall(part), header: part.to_numpy()}) for name, part in parts.items()]
    return pd.concat(frames).to_csv(index=False)


def labelled(series, label, header="Date;Hour;Price"):
    """`label` gets the count within the day, the hour on the clock, and whether this is the second pass."""
    clock = wall(series)
    rows = zip(numbered(series), clock.hour, clock.duplicated(), strict=True)
    return lines(header, *((day, label(n, hour, again), value) for (day, n, value), hour, again in rows))


def by_day(series):
    return {day: part.tolist() for day, part in series.groupby(wall(series).date)}


def wide(label, series=MAY):
    return lines(["Date", *map(label, range(1, 25))], *([day, *values] for day, values in by_day(series).items()))


def day_columns(heading, series=MAY):
    days = pd.DataFrame(numbered(series)).pivot(index=1, columns=0, values=2).rename_axis("Hour")
    return days.rename(columns=lambda day: f"{day:{heading}}").to_csv(sep=";")


def hours_down(series=DAY, label=str):
    return [(label(n), value) for _, n, value in numbered(series)]


def records(series):
    return [{"from": at.isoformat(), "amount": value} for at, value in series.items()]


def ending(series, header, minutes=60, beside=lambda start, end: ()):
    starts = wall(series)
    rows = zip(starts, starts + pd.Timedelta(minutes=minutes), series, strict=True)
    return lines(header, *((end, *beside(start, end), value) for start, end, value in rows))


def case(content, expected=MAY, where="it_nord", **options):
    return content, expected, where, options


READ = {
    # The column
    "a revision beside the price": case(csv({"Price Revision": 2, "SMP": MAY, "Losses": MAY / 50})),
    "a level beside the price": case(csv({"Preisstufe": np.arange(72) % 3, "Börsenpreis": MAY})),
    "a lagged copy": case(csv({"target": MAY, "price_lag24": MAY.shift(24), "load": 9})),
    "yesterday's price": case(csv({"PrevDayPrice": OTHER, "SpotPrice": MAY})),
    "yesterday's price in Dutch": case(csv({"waarde": MAY, "prijs gisteren": OTHER})),
    "another product": case(csv({"Spotpreis": MAY, "Ausgleichsenergiepreis": OTHER, "Gaspreis": OTHER / 3})),
    "a forecast beside the price": case(csv({"prix": MAY, "prix prévu": OTHER})),
    "a plain price beside something of its size": case(csv({"Börsenstrompreis": MAY, "Feuchte": OTHER})),
    "a rolling mean": case(csv({"y": MAY, "price_rolling_3": MAY.rolling(3).mean()})),
    "components": case(csv({"system_energy_price_da": OTHER, "total_lmp_da": MAY, "congestion_price_da": MAY - OTHER})),
    "a day's extremes": case(csv({"Min price": OTHER - 9, "Price": MAY, "Max price": OTHER + 9})),
    "SMARD in German": case(
        csv(
            {
                "∅ Anrainer DE/LU [€/MWh] Originalauflösungen": OTHER,
                "DE/AT/LU [€/MWh] Originalauflösungen": "-",
                "Deutschland/Luxemburg [€/MWh] Originalauflösungen": MAY,
                "Dänemark 1 [€/MWh] Originalauflösungen": OTHER,
            }
        ),
        where="de_lu",
    ),
    "SMARD in English": case(
        csv({"Denmark 1 [€/MWh] Calculated resolutions": OTHER, "Denmark 2 [€/MWh] Calculated resolutions": MAY}),
        where="dk2",
    ),
    "zones in lower case": case(csv({"price_se_2": OTHER, "price_se_3": MAY}), where="se3"),
    "a zone's column by --zone": case(csv({"LMP West": OTHER, "LMP Coastal": MAY}), zone="Coastal"),
    "Spanish in capitals": case(csv({"PRECIO DE MERCADO": MAY}), where="es"),
    "forints beside euros": case(
        csv({"Ár (EUR/MWh)": OTHER, "Ár (Ft/MWh)": MAY}), where=market("mine", timezone="CET", currency="HUF")
    ),
    # The unit
    "a unit in camel case": case(csv({"centsPerKwh": MAY / 10})),
    "a unit without per": case(csv({"priceEurKwh": MAY / 1000})),
    "a unit in words": case(csv({"Preis in Cent pro Kilowattstunde": MAY / 10})),
    "a unit in Cyrillic": case(csv({"цена, евро/кВтч": MAY / 1000})),
    "centimes": case(csv({"prix (centimes/kWh)": MAY / 10})),
    "a unit in the footer": case(csv({"price": MAY / 10}) + "All prices in ct/kWh\n"),
    "a unit in the sheet's name": case(
        workbook(**{"Prices, ct per kWh": [["time", "price"], *zip(wall(MAY), MAY / 10, strict=True)]})
    ),
    "the local currency beside euros": case(csv({"price_eur": MAY, "local": "DKK"})),
    "a unit in a column": case(csv({"Wert": MAY / 10, "Einheit": "ct/kWh"})),
    "a unit beside nested records": case(json.dumps({"d": {"meta": {"unit": "EUR/kWh"}, "rows": records(MAY / 1000)}})),
    # Ends of periods
    "an end in German": case(ending(MAY, "Zeitraum Ende;Preis")),
    "an end in Polish": case(ending(MAY[5:60], "Godzina do;Cena"), MAY[5:60]),
    "hours that close with 0": case(labelled(MAY, lambda n, *_: n % 24, "Date;Hour ending;Price")),
    "an offset with a true minus": case(table_of(MAY, header="time (UTC\u22123),price", timezone="Etc/GMT+3")),
    "an end in one word": case(ending(MAY, "INTERVALENDTIME;LMP")),
    "an end in camel case": case(ending(MAY, "validTo;price")),
    "an end in the title": case("All times are hour ending\n" + ending(MAY, "time;price")),
    "a range beside the end": case(
        ending(QUARTERS, "dtime;span;price", 15, lambda start, end: [f"{start:%R} - {end:%R}"]), QUARTERS
    ),
    "a count beside the end": case(ending(MAY, "stamp;hour;price", 60, lambda start, _: [start.hour + 1])),
    "a settlement date that starts": case(table_of(MAY, header="settlement_date,price")),
    "from and to in one header": case(
        lines("From - To;Price", *((f"{at:%F %R} - {at + HOUR:%R}", v) for at, v in zip(wall(MAY), MAY, strict=True)))
    ),
    "a few hours that close": case(ending(MAY[5:11], "IntervalClose;Price"), MAY[5:11]),
    "ends a second early": case(table_of(MAY.shift(freq="3599s"), "%F %T")),
    "starts a second late": case(table_of(MAY.shift(freq="1s"), "%F %T")),
    # Clock changes
    "ranges to 22-23": case(labelled(SHORT, lambda n, *_: f"{n - 1:02}-{n:02}"), SHORT),
    "ranges to 24:00-25:00": case(labelled(LONG, lambda n, *_: f"{n - 1}:00 - {n}:00"), LONG),
    "ranges with h": case(labelled(LONG, lambda n, *_: f"{n - 1:02}h-{n:02}h"), LONG),
    "ends to 23:00": case(labelled(SHORT, lambda n, *_: f"{n:02}:00", "Date;Hour ending;Price"), SHORT),
    "3A and 3B": case(labelled(LONG[24:49], lambda _, h, again: f"{h + 1}{'AB'[int(again)] * (h == 2)}"), LONG[24:49]),
    "2a after 2": case(labelled(LONG[24:49], lambda n, h, _: "2a" if n == 3 else h + 1), LONG[24:49]),
    "2 twice": case(labelled(LONG[24:49], lambda n, h, _: 2 if n == 3 else h + 1), LONG[24:49]),
    "a star": case(labelled(LONG, lambda _, h, again: f"{h + 1:02}{'*' * int(again)}"), LONG),
    "a star on a time": case(labelled(LONG, lambda _, h, again: f"{h:02}:00{'*' * int(again)}"), LONG),
    "a star on the first pass": case(labelled(LONG[24:49], lambda n, h, _: f"{h + 1}{'*' * (n == 3)}"), LONG[24:49]),
    "a letter within a timestamp": case(
        table_of(LONG).replace("27 02:00", "27 2A:00", 1).replace("27 02:00", "27 2B:00"), LONG
    ),
    "a flag, in any order": case(
        pd.DataFrame({"time": wall(LONG), "price": LONG, "Repeated Hour Flag": wall(LONG).duplicated()})
        .sample(frac=1, random_state=0)
        .to_csv(index=False),
        LONG,
    ),
    "UTC+1 that is local time": case(table_of(LONG, header="time (UTC+1),price"), LONG, timezone="Europe/Rome"),
    "CET in a market on another clock": case(
        table_of(MAY, header="time (CET),price"),
        where=market("mine", timezone="Europe/London"),
        timezone="Europe/London",
    ),
    "EST all year": case(
        table_of(
            prices(date(2024, 3, 9), date(2024, 3, 12), timezone="Etc/GMT+5"),
            header="time (EST),price",
            timezone="Etc/GMT+5",
        ),
        prices(date(2024, 3, 9), date(2024, 3, 12), timezone="Etc/GMT+5"),
        market("mine", timezone="America/Chicago"),
    ),
    # Parts of hours
    "hour and quarter in German": case(
        lines(
            "Tag;Stunde;Viertelstunde;Preis", *((d, (n + 3) // 4, (n - 1) % 4 + 1, v) for d, n, v in numbered(QUARTERS))
        ),
        QUARTERS,
    ),
    "hour and closing minute": case(
        lines(
            "Date;HE;MinuteEnding;LMP", *((d, (n + 3) // 4, (n - 1) % 4 * 15 + 15, v) for d, n, v in numbered(QUARTERS))
        ),
        QUARTERS,
    ),
    "H1Q1": case(labelled(QUARTERS, lambda n, *_: f"H{(n + 3) // 4}Q{(n - 1) % 4 + 1}"), QUARTERS),
    "hours in quarter-hour rows": case(csv({"price": MAY.reindex(QUARTERS.index)}, QUARTERS), MAY[:48]),
    # Rows
    "a node by its number": case(stacked("pnode_id", **{"51": OTHER, "52": MAY}), zone="52"),
    "a zone under any header": case(stacked("Marktgebiet", SE3=OTHER, SE4=MAY), where="se4"),
    "a zone on other days": case(stacked("key", NL=MAY, FR=SHORT), where="nl"),
    "weekdays are no zones": case(csv({"wt": ["MO"] * 24 + ["DO"] * 24 + ["FR"] * 24, "prix": MAY}), where="fr"),
    "a variable's rows": case(stacked("variable", load=OTHER * 99, price=MAY, wind=OTHER)),
    "day-ahead and real time": case(stacked("Market", "LMP", RTM=OTHER, DAM=MAY)),
    "two currencies' rows": case(stacked("currency", "price", DKK=OTHER, EUR=MAY)),
    "any rows": case(stacked("run", A=OTHER, B=MAY[:24], C=MAY[24:]), rows={"run": ["b", "C"]}),
    "rows marked Prognose": case(stacked("Status", "Preis", Ist=MAY[:48], Prognose=OTHER[48:]), MAY[:48]),
    "rows flagged as predicted": case(csv({"price": MAY, "isPredicted": np.arange(72) >= 30}), MAY[:30]),
    "a frozen end": case(csv({"price": MAY[:40].reindex(MAY.index).ffill()}), MAY[:40]),
    "blocks of hours": case(
        labelled(MAY, lambda n, *_: f"{n - 1:02}-{n:02}") + "2024-05-15;08-20;5\n2024-05-15;Base;6\n"
    ),
    "a summary in another language": case(labelled(DAY, lambda n, *_: n) + "2024-05-13;Vidurkis;5\n", DAY),
    "a summary after the date": case(table_of(MAY).replace("2024-05-14 00", "2024-05-13 Average,5\n2024-05-14 00")),
    "a summary beside the date": case(csv({"kind": "", "price": MAY}) + "2024-05-14,Daily mean,5\n"),
    "peak hours are no summary": case(csv({"tariff": np.where(wall(MAY).hour > 7, "Peak", "Off-peak"), "price": MAY})),
    "the day's maximum is still an hour": case(csv({"price": MAY, "note": np.where(wall(MAY).hour == 9, "max", "")})),
    "the zone that set the price": case(csv({"price": MAY, "marginal zone": ["NORD", "SUD", "CSUD"] * 24})),
    "a forecast of something else": case(csv({"price": MAY, "load": 9, "load_type": "forecast"})),
    "the zone before the split": case(csv({"DE-AT-LU price": MAY}), where="de_lu"),
    # The date elsewhere
    "ranges under Time": case(
        lines("Time;Price;Updated", *((f"{n:02}:00 - {n + 1:02}:00", v, "2024-05-12") for n, v in enumerate(DAY))),
        DAY,
        name="2024-05-13.csv",
    ),
    "a date in the corner": case(lines(("13.05.2024", "Preis"), *hours_down()), DAY),
    "a date over the values": case(lines(("Hour", "2024-05-13"), *hours_down(label="H{}".format)), DAY),
    "a date in the name": case(lines("Ora;Prezzo", *hours_down()), DAY, name="mgp_13_05_2024.csv"),
    "a date in the name, no header": case(lines(*hours_down(label=lambda n: f"{n - 1}:00")), DAY, name="20240513.txt"),
    "a total below one day": case(
        lines("13.05.2024", "Zone;Hour;Price", *(("NORD", *row) for row in hours_down()), "Total;300;999"), DAY
    ),
    "a date in words": case(lines("Results for Monday, 13 May 2024", "Hour;Price", *hours_down(), "Base;5"), DAY),
    "a date after the auction's": case(
        lines("Trading date;12.05.2024", "Liefertag;13.05.2024", "Stunde;Preis", *hours_down()), DAY
    ),
    "a date that the name settles": case(
        lines("Delivery 05/06/2024", "Hour;Price", *hours_down(prices(date(2024, 6, 5)))),
        prices(date(2024, 6, 5)),
        name="da_20240605.csv",
    ),
    "a date above each day": case(
        lines(*(row for n in (0, 1, 2) for row in (f"{13 + n}.05.2024", "Hour;Price", *hours_down(MAY[24 * n :][:24]))))
    ),
    "a sheet a day": case(
        workbook(**{f"{13 + n}.05.2024": [["Hour", "Price"], *hours_down(MAY[24 * n :][:24], int)] for n in (0, 1, 2)})
    ),
    "one day across": case(
        lines("Auction of delivery day 2024-05-13", ["", *range(1, 25)], ["Volume (MWh)", *DAY * 9], ["Price", *DAY]),
        DAY,
    ),
    "a long day in the name": case(lines("Hour;Price", *hours_down(prices(AUTUMN))), prices(AUTUMN), name="2024-10-27"),
    # A column a day, or an hour
    "a column a day": case(day_columns("%d.%m.%Y")),
    "a column a day, in spring": case(day_columns("%F", SHORT), SHORT),
    "a column a day, in autumn": case(day_columns("%a %d/%m/%Y", LONG), LONG),
    "a column a day, year in the title": case("Prices, May 2024\n" + day_columns("%d %b")),
    "a column a day, over New Year": case(
        day_columns("%a %m/%d", prices(date(2024, 12, 30), date(2025, 1, 2))),
        prices(date(2024, 12, 30), date(2025, 1, 2)),
        name="week_2025-01-02.csv",
    ),
    "two columns a day": case(
        workbook(
            Results=[
                ["", *(cell for day in by_day(MAY) for cell in (day, None))],
                ["Hour", *["Volume", "Price"] * 3],
                *(
                    [n + 1, *(cell for values in by_day(MAY).values() for cell in (9 + n, values[n]))]
                    for n in range(24)
                ),
            ]
        )
    ),
    "hours with decimals": case(wide("{:.1f}".format)),
    "hours with a suffix": case(wide("{}. Stunde".format)),
    "hours within a long name": case(wide("spot_price_h{:02}_eur".format)),
    "hours as ranges with a prefix": case(wide(lambda n: f"Precio {n - 1:02}:00-{n:02}:00")),
    "hours ending, with a prefix": case(wide("Hour ending {:02}:00".format)),
    "hours of prices and of volumes": case(
        lines(
            ["Date", *(f"{what}_{n}" for n in range(1, 25) for what in ("Volume", "Price"))],
            *([day, *(cell for value in values for cell in (900, value))] for day, values in by_day(MAY).items()),
        )
    ),
    # Blocks
    "volumes below": case(table_of(MAY) + "\n" + table_of(OTHER * 9, header="time,volume")),
    "volumes above": case("Volumes\n" + wide(str, OTHER * 9) + "Prices (EUR/MWh)\n" + wide(str)),
    "a title without a header": case("Preise\n" + table_of(MAY) + "Mengen\n" + table_of(OTHER).partition("\n")[2]),
    "daily means above": case(
        lines("Date;Base;Peak", "2024-05-13;5;6", "2024-05-14;5;7") + labelled(MAY, lambda n, *_: n)
    ),
    "a block a zone": case("Prices SE3\n" + table_of(OTHER) + "Prices SE4\n" + table_of(MAY), where="se4"),
    "a header that changes": case(table_of(MAY[:24]) + table_of(MAY[24:] / 10, header="time,price (ct/kWh)")),
    "a sheet a zone": case(
        workbook(
            **{
                zone: [["time", "price"], *zip(wall(part), part, strict=True)]
                for zone, part in (("NO1", SHORT), ("NO2", MAY))
            }
        ),
        where="no2",
    ),
    # Nested records
    "days of hours": case(
        json.dumps(
            [
                {"date": str(day), "mean": 5, "hours": [{"hour": n, "price": v} for n, v in enumerate(values)]}
                for day, values in by_day(MAY).items()
            ]
        )
    ),
    "days of lists": case(json.dumps({"days": [{"day": str(day), "prices": v} for day, v in by_day(MAY).items()]})),
    "lists by day": case(json.dumps({"prices": {str(day): values for day, values in by_day(LONG).items()}}), LONG),
    "records by zone": case(
        json.dumps(
            {
                "included": [
                    {"area": zone, "attributes": {"values": records(part)}}
                    for zone, part in (("DK1", OTHER), ("DK2", MAY))
                ]
            }
        ),
        where="dk2",
    ),
    "records under their zones": case(json.dumps({"DK1": records(OTHER), "DK2": records(MAY)}), where="dk2"),
    "one day's records": case(
        json.dumps({"date": "2024-05-13", "data": [{"h": n, "price": v} for n, v in hours_down()]}), DAY
    ),
    "XML attributes": case("<r>" + "".join(f'<p t="{at}" price="{v}"/>' for at, v in MAY.items()) + "</r>"),
    "XML days": case(
        "<r>"
        + "".join(
            f'<day date="{day}">'
            + "".join(f'<price hour="{n}">{comma(v)}</price>' for n, v in enumerate(values, 1))
            + "</day>"
            for day, values in by_day(MAY).items()
        )
        + "</r>"
    ),
    "XML of one day": case(
        "<r><DeliveryDay>2024-05-13</DeliveryDay><Points>"
        + "".join(f'<Point><Pos v="{n}"/><Price unit="EUR/MWh">{v}</Price></Point>' for n, v in hours_down())
        + "</Points></r>",
        DAY,
    ),
    "XML with zones inside days": case(
        "<r>"
        + "".join(
            f'<d date="{day}">'
            + "".join(
                f'<z bereich="{zone}" q="1">'
                + "".join(f'<w p="{n}">{v + add}</w>' for n, v in enumerate(values))
                + "</z>"
                for zone, add in (("BE", 3), ("FR", 0))
            )
            + "</d>"
            for day, values in by_day(MAY).items()
        )
        + "</r>",
        where="fr",
    ),
    "a system's price above its areas'": case(
        json.dumps(
            [
                {
                    "day": "2024-05-13",
                    "slots": [
                        {"k": n, "DAM_RTM": {"price": v}, "areas": [{"area": a, "price": 5} for a in "AB"]}
                        for n, v in hours_down(label=int)
                    ],
                }
            ]
        ),
        DAY,
    ),
    "hours below each day's mean": case(
        json.dumps([{"at": at, "price": 5, "hours": records(part)} for at, part in MONTH_BY_DAY]), MONTH
    ),
    "times of .NET": case(
        "when,price\n" + "".join(f"/Date({at.value // 10**6}+0200)/,{value}\n" for at, value in MAY.items())
    ),
    "a second header for the volumes only": case(
        lines("13.05.2024", "Hour;Cena;Objem", ";;Prodej", *((n, v, 9 * v) for n, v in hours_down())), DAY
    ),
    "a second header above units and an empty cell": case(
        lines(
            "13.05.2024", "Hour;Cena;Objem", ";;Prodej", ";EUR;MWh", "1;;9", *((n, v, 9) for n, v in hours_down()[1:])
        ),
        DAY[1:],
    ),
    "titles between the rows of one day": case(
        lines(
            ["2024-05-13", *range(1, 25)],
            *("Sales", ["Mainland", *DAY * 9], "Clearing price", ["Mainland", *DAY]),
            *("Sales by price type", ["Price-taking", *DAY * 5]),
        ),
        DAY,
    ),
    "a sheet for a month to come": case(
        workbook(
            May=[["Date", *range(1, 25)], *([day, *values] for day, values in by_day(MAY).items())],
            Later=[["Date", *range(1, 25)], *([day.date()] for day in pd.date_range("2024-06-01", "2024-08-31"))],
        )
    ),
    "a last day that copies the one before": case(csv({"price": np.r_[MAY[:48], MAY[24:48]]}), MAY[:48]),
    "a tariff that is the same each day": case(csv({"price": np.tile(DAY, 3)}), pd.Series(np.tile(DAY, 3), MAY.index)),
    "OMIE's report with its day in the file's name": case(
        workbook(
            Hoja1=[
                ["OMIE - Mercado de electricidad"],
                [None, "Precio del mercado diario (EUR/MWh)"],
                [None, *range(1, 25)],
                ["Precio marginal en el sistema español", *DAY],
            ]
        ),
        DAY,
        "es",
        name="INT_PBC_EV_H_1_13_05_2024_13_05_2024.XLS",
    ),
    "OMIE's report as a workbook": case(
        workbook(
            Hoja1=[
                [None, "OMIE - Mercado de electricidad", None, "Fecha Emisión :12/05/2024 - 13:05"],
                [None, "Precio del mercado diario (EUR/MWh)"],
                [None, date(2024, 5, 13), *range(1, 25), "Media"],
                [None, "Precio marginal en el sistema español", *DAY, 5],
                [None, "Precio marginal en el sistema portugués", *DAY + 1, 6],
            ]
        ),
        DAY,
        "es",
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_read_exactly(kind):
    content, expected, where, options = READ[kind]
    assert_same(read(content, where, **options)["price"], expected)


REFUSED = {
    "a lagged copy without a telling name": (csv({"y": MAY, "price_24": MAY.shift(24)}), r"'y' or 'price_24'.*\(\d"),
    "a mean beside an unnamed price": (csv({"y": MAY, "price_mean": OTHER}), "'y' or 'price_mean'"),
    "only other zones": (csv({"AT_price": MAY, "CH_price": OTHER}), "no column for it_nord"),
    "another zone and an unknown one": (csv({"AT_price": MAY, "GB_GBN_price": OTHER}), "not clear"),
    "another zone in lower case": (csv({"price_fr": MAY}), "is for FR"),
    "a component alone": (csv({"congestion_price": MAY}), "not clear"),
    "a price with an unknown word": (csv({"EPEX": MAY, "cena rezerwy": OTHER}), "'EPEX' or 'cena rezerwy'"),
    "imbalance prices": (csv({"prezzo sbilanciamento": MAY}), "not clear"),
    "a title of volumes": ("Traded volume (MWh)\n" + csv({"value": MAY}), "has the title 'Traded volume"),
    "a title of load": ("Load (MW)\n" + wide(str), "has the title 'Load"),
    "money in words": (csv({"Pris i kroner": MAY}), "is in DKK"),
    "money in Cyrillic": (csv({"Ціна, грн/МВт.год": MAY}), "is in UAH"),
    "money in the title": ("Ceny v Kč\n" + csv({"cena": MAY}), "is in CZK"),
    "money in any column": (csv({"price": MAY, "ccy": "GBP"}), "is in GBP"),
    "a multiple of a unit": (csv({"price (k€/MWh)": MAY}), "not clear"),
    "money that may be cents": (csv({"Hind (s/kWh)": MAY}), "--unit ct/kWh.*--unit EUR/kWh"),
    "lira": (csv({"Fiyat (TL)": MAY}), "is in TRY.*--currency TRY"),
    "cents of another currency": (csv({"Pris (øre)": MAY}), "is in DKK"),
    "one NUL": (table_of(MAY).replace("05:00,", "05:00\0,", 1), "line 7 has a NUL"),
    "members": (stacked("member", "price", **{"0.5": MAY, "0.9": OTHER}), "--where member=VALUE"),
    "standard time in spring": (table_of(prices(SPRING, timezone="Etc/GMT-1"), timezone="Etc/GMT-1"), "Etc/GMT-1"),
    "unknown money": (csv({"price (gold/kWh)": MAY}), "--unit EUR/kWh"),
    "series on other days": (stacked("unique_id", east=MAY, west=SHORT), "east and west.*'unique_id'"),
    "other zones on other days": (stacked("key", NL=MAY, FR=SHORT), "NL and FR"),
    "providers": (stacked("provider", X=MAY, Y=OTHER), "'provider': 'X' and 'Y'.*--where provider=VALUE"),
    "forecasts alone": (stacked("type", forecast=MAY), "--series price_forecast=value"),
    "numbered rows": ("13.05.2024\n" + MAY[:48].reset_index(drop=True).rename("price").to_csv(), "no rows with a date"),
    "no date at all": (lines("Hour;Price", *hours_down()), "no dates"),
    "the auction's date alone": (
        lines("Auction date: 12.05.2024", "Hour;Price", *hours_down()),
        "not given as the day",
    ),
    "two dates in the title": (lines("12.05.2024 13.05.2024 results", "Hour;Price", *hours_down()), "several"),
    "a column a day, no year": (day_columns("%d/%m"), "does not say the year"),
    "words in the first row": (table_of(MAY).replace(str(MAY.iloc[0]), "about 5", 1), "line 2, column 'price'"),
    **{
        f"{word} for the first date": (table_of(MAY).replace("2024-05-13 00:00", word, 1), "line 2")
        for word in ("NaN", "n/a", "NULL", "#VALUE!")
    },
    **{
        f"{word} for a later date": (table_of(MAY).replace("2024-05-13 05:00", word, 1), "line 7")
        for word in ("#N/A", "#REF!", "########")
    },
    "25:00 in May": (table_of(MAY) + "2024-05-15 25:00,5\n", "line 74"),
    "a mistyped hour": (lines("13.05.2024", "Hour;Price", *hours_down(label=lambda n: "?" if n == 7 else n)), "line 9"),
    "two unnamed blocks": (table_of(MAY) + table_of(OTHER), "'part 1' and 'part 2'.*--where section="),
    "deep JSON": ('{"a":' * 200 + "1" + "}" * 200, "nested more than"),
    "very deep JSON": ("[" * 100_000 + "]" * 100_000, "nested more than"),
    "deep XML, refused before its end is reached": ("<a>" * 100_000, "nested more than"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refused(kind):
    content, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "flag"),
    [
        (table_of(MAY, "%F %R%z"), {"timezone": "UTC"}, "--timezone"),
        (table_of(MAY, header="time_utc,price", timezone="UTC"), {"timezone": "Europe/Lisbon"}, "--timezone"),
        (table_of(MAY), {"zone": "NORD"}, "--zone"),
        (table_of(MAY), {"sheet": "Prices"}, "--sheet"),
        (table_of(MAY), {"issued": "none"}, "--issued"),
        (table_of(MAY), {"date_format": "%d/%m/%Y"}, "--date-format"),
        (stacked("run", A=MAY), {"rows": {"run": ["A"]}}, "--where"),
        (labelled(MAY, lambda n, *_: n), {"period_end": True}, "--period-end"),
        (workbook(A=[["time", "price"], *zip(wall(MAY), MAY, strict=True)]), {"decimal": ","}, "--decimal"),
        (workbook(A=[["time", "price"], *zip(wall(MAY), MAY, strict=True)]), {"encoding": "cp1250"}, "--encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_flag_that_changes_nothing_is_named(content, options, flag):
    assert_same(read(content, **options)["price"], MAY)
    assert [flag in note for note in contents_of(content, **options).notes] == [True]


@pytest.mark.parametrize(
    ("content", "options", "warned"),
    [
        (table_of(MAY.shift(freq="h")), {}, True),
        (table_of(MAY.shift(freq="h"), "%F %R%z"), {}, True),
        (table_of(QUARTERS[20:100].shift(freq="15min")), {}, True),
        (table_of(MAY, timezone="Europe/Helsinki"), {"timezone": "Europe/Helsinki"}, False),
        (table_of(prices(SPRING, timezone="UTC"), "%FT%RZ", timezone="UTC"), {}, False),
        (table_of(MAY[1:]), {}, False),
    ],
    ids=["local", "offsets", "part of a day", "another clock", "days of UTC", "a first row lost"],
)
def test_only_times_that_look_like_ends_get_the_warning(content, options, warned):
    assert any("--period-end" in note for note in contents_of(content, **options).notes) == warned


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (
            stacked("typ", "price", settled=MAY[:40], indicative=OTHER[40:]),
            "'settled' and 'indicative' were read as one",
        ),
        (stacked("alue", "price", Etelä=MAY[:48], Pohjoinen=OTHER[48:]), "--where alue=VALUE"),
        (csv({"key": [17] * 48 + [23] * 24, "price": MAY}), "--where key=VALUE"),
        (csv({"week no": [20] * 48 + [21] * 24, "price": MAY}), None),
        ("Day-ahead prices France\n" + csv({"price": MAY}), "its title names FRANCE"),
        (json.dumps({"area": "SE3", "data": records(MAY)}), "names SE 3"),
        (csv({"price": np.tile(DAY, 2)}, MAY[:48]), "repeats the day before"),
        ("Intraday prices\n" + csv({"price": MAY}), "although its title"),
        (table_of(MAY, header="time (JST),price"), "its header says 'JST'"),
        (table_of(MAY, header="time (London),price"), "its header says 'London'"),
        (stacked("month", "price", April=MAY[:48], May=MAY[48:]), None),
        (table_of(MAY, header="time (Berlin),price"), None),
        (table_of(MAY, header="time (Local time),price"), None),
        ("Download, last updated 16.05.2024\n" + csv({"value": MAY}), None),
    ],
    ids=lambda value: value if value and len(value) < 50 else "",
)
def test_a_hint_that_the_prices_are_others_gets_a_warning(content, warning):
    contents = contents_of(content)
    assert not contents.refused
    notes = [note for note in contents.notes if "not read:" not in note]
    assert [warning in note for note in notes] == ([True] if warning else [])
