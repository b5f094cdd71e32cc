"""Writes one known series in a random combination of the layouts that people use."""

import json
from dataclasses import dataclass
from datetime import date, timedelta
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from epf_pipeline_tests.sources.made_up import AUTUMN, SPRING, prices, workbook

ZONE = "Europe/Brussels"
MARKET = "dk1"


@dataclass
class Saved:
    content: bytes
    name: str
    options: dict
    expected: pd.Series
    choices: list


class Writer:
    def __init__(self, random):
        self.random, self.choices, self.options, self.name, self.title = random, [], {}, "export", []

    def pick(self, *possible):
        self.choices.append(self.random.choice(possible))
        return self.choices[-1]

    def save(self):
        first = self.pick(date(2024, 5, 13), date(2024, 2, 3), SPRING, AUTUMN) - timedelta(self.pick(0, 1))
        self.minutes = self.pick(60, 60, 60, 30, 15)
        series = prices(first, first + timedelta(self.pick(0, 1, 2)), self.minutes, ZONE)
        self.header, scale = self.pick(
            *[(name, 1) for name in ("price", "y", "SpotPriceEUR", "Preis [€/MWh]", "DK_1_price_day_ahead", "LMP")],
            *[("Hinta (snt/kWh)", 10), ("price_eur_per_kwh", 1000)],
        )
        values = (series / scale).round(6).to_numpy()
        shape = self.pick(*[self.rows] * 4, self.a_row_a_day, self.a_column_a_day)
        return Saved(self.file(shape(series.index, values)), self.name, self.options, series, self.choices)

    def labels(self, index):
        """A header, and each period's label within its day."""
        wall, step = index.tz_convert(ZONE).tz_localize(None), self.minutes
        count = pd.Series(1, index).groupby(wall.date).cumsum().to_numpy()
        clock, again = (wall.hour * 60 + wall.minute).to_numpy(), wall.duplicated()

        def time(minutes):
            return f"{minutes // 60:02}:{minutes % 60:02}"

        kinds = {
            "counted": ("Period", list(count)),
            "counted from 0": ("Hour", list(count - 1)),
            "prefixed": ("Stunde", [f"H{n:02}" for n in count]),
            "counted ranges": ("Hora", [f"{time((n - 1) * step)}-{time(n * step)}" for n in count]),
            "counted ends": ("Hour Ending", [time(n * step) for n in count]),
            "starred": ("Time", [time(at) + "*" * int(mark) for at, mark in zip(clock, again, strict=True)]),
            "lettered": ("HE", [f"{at // step + 1}{'X' * int(mark)}" for at, mark in zip(clock, again, strict=True)]),
        }
        return kinds[self.pick(*kinds)]

    def days(self, index):
        return list(index.tz_convert(ZONE).strftime(self.pick("%F", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")))

    def times(self, index):
        local, step = index.tz_convert(ZONE), pd.Timedelta(minutes=self.minutes)
        kind = self.pick(
            "labels", "labels", "three columns", "local", "offsets", "utc", "fixed", "ends", "both", "title"
        )
        if kind == "labels":
            return dict([("Date", self.days(index)), self.labels(index)])
        if kind == "three columns":
            count, parts = pd.Series(1, index).groupby(local.date).cumsum().to_numpy() - 1, 60 // self.minutes
            return {
                "OperDay": self.days(index),
                "DeliveryHour": count // parts + 1,
                "DeliveryInterval": count % parts + 1,
            }
        if kind == "title" and local[0].date() == local[-1].date():
            if self.pick("in the title", "in the name") == "in the name":
                self.name = f"prices_{local[0]:%Y%m%d}"
            else:
                self.title.append(f"Delivery day: {self.days(index)[0]}")
            return dict([self.labels(index)])
        return {
            "offsets": {"timestamp": local.strftime("%FT%T%z")},
            "utc": {"HourUTC": index.strftime("%F %R")},
            "fixed": {"Time (UTC+1)": index.tz_convert("Etc/GMT-1").strftime("%F %R")},
            "ends": {"PeriodEnd": (local + step).strftime("%F %R")},
            "both": {"to": (local + step).strftime("%F %R%z"), "from": local.strftime("%F %R%z")},
        }.get(kind, {"time": local.strftime("%F %R")})

    def rows(self, index, values):
        table = pd.DataFrame(self.times(index) | {self.header: values})
        decoy = np.round(values[::-1] * 1.07, 6)
        extra = {
            "none": {},
            "version": {"Price Version": 1},
            "lag": {"price_lag_2": pd.Series(values).shift(2)},
            "volume": {"Volume (MWh)": decoy},
            "neighbour": {"AT_price_day_ahead": decoy} if "DK" in self.header else {},
            "export": {"last_updated": "2024-11-30 08:15"},
        }
        table = table.assign(**extra[self.pick(*extra)])
        other = table.assign(**{self.header: decoy})
        kind = self.pick("none", "none", "zones", "nodes", "providers", "forecasts")
        if kind != "none":
            column, own, foreign, self.options = {
                "zones": ("unique_id", "DK1", "SE3", {}),
                "nodes": ("Settlement Point", "HB_A", "HB_B", {"zone": "HB_A"}),
                "providers": ("src", "P", "Q", {"rows": {"src": ["P"]}}),
                "forecasts": ("Type", "ACTUAL", "FORECAST", {}),
            }[kind]
            self.options = self.options if self.pick("with its flag", "with its flag", "without") != "without" else {}
            table = pd.concat([other.assign(**{column: foreign}), table.assign(**{column: own})])
            table = table.sort_index(kind="stable") if self.pick("interleaved", "stacked") == "interleaved" else table
        table = table[::-1] if self.pick("ascending", "ascending", "descending") == "descending" else table
        table = (
            table[table.columns[::-1]] if self.pick("time first", "time first", "time last") == "time last" else table
        )
        return [list(table.columns), *table.astype(object).where(table.notna(), "").to_numpy().tolist()]

    def grid(self, index, values):
        header, labels = self.labels(index)
        cells = pd.DataFrame({"day": self.days(index), "label": labels, "value": values})
        longest = cells["day"].value_counts().idxmax()
        order = dict.fromkeys([*cells.loc[cells["day"] == longest, "label"], *labels])
        grid = cells.pivot(index="day", columns="label", values="value").loc[cells["day"].unique(), list(order)]
        self.title.append(self.header)
        return header, grid.astype(object).where(grid.notna(), "")

    def a_row_a_day(self, index, values):
        header, grid = self.grid(index, values)
        name = self.pick("{}", "Values_{}", "{} (spot)") if header != "Hour Ending" else "Hour ending {}"
        return [["Date", *map(name.format, grid.columns)], *([day, *row] for day, row in grid.iterrows())]

    def a_column_a_day(self, index, values):
        header, grid = self.grid(index, values)
        return [[header, *grid.index], *([label, *column] for label, column in grid.items())]

    def file(self, rows):
        kind = self.pick("csv", "csv", "semicolons", "workbook", "json", "xml")
        if kind in ("json", "xml") and not self.title:
            records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
            if kind == "json":
                return json.dumps({"data": [{"name": "home", "info": {"items": records}}]}).encode()
            tags = ["".join(c if c.isalnum() else "_" for c in name) for name in rows[0]]
            if all(name.replace(" ", "_") == tag for name, tag in zip(rows[0], tags, strict=True)):
                items = (
                    "".join(f"<{t}>{escape(str(c))}</{t}>" for t, c in zip(tags, row, strict=True)) for row in rows[1:]
                )
                return (
                    "<Reply><Body>" + "".join(f"<Item>{item}</Item>" for item in items) + "</Body></Reply>"
                ).encode()
        below = {
            "nothing": [],
            "footer": [["Source: the exchange"]],
            "volumes": [
                ["Volumes (MWh)"],
                rows[0],
                *([c * 9 if isinstance(c, float) else c for c in row] for row in rows[1:]),
            ],
        }
        above = [["Created on 30.11.2024 08:15"]] * (self.pick("untitled", "titled") == "titled")
        rows = [*above, *([line] for line in self.title), *rows, *below[self.pick("nothing", *below)]]
        if kind == "workbook":
            return workbook(Data=rows)
        separator, mark = (";", ",") if kind == "semicolons" else (",", ".")
        cells = (
            [f"{c:.6f}".rstrip("0").rstrip(".").replace(".", mark) if isinstance(c, float) else str(c) for c in row]
            for row in rows
        )
        return "".join(separator.join(row) + "\n" for row in cells).encode()
