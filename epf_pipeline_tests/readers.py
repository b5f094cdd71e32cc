"""What the command, the server, the report and SQL each say about the coming days."""

import csv
import io
from contextlib import redirect_stdout

import pandas as pd
import pytest

from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.cli.forecast import print_forecast
from epf_pipeline.cli.options import Format
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.report.next_day import next_day
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.server.serving import PRICES, answer, served


def printed(lake):
    with redirect_stdout(io.StringIO()) as text:
        print_forecast(lake, read_config(lake).market("home"), form=Format.CSV, days=7)
    return {pd.Timestamp(row["period_start"]): row for row in csv.DictReader(io.StringIO(text.getvalue()))}


def one_answer(lake):
    """Fails unless they agree. Returns the server's forecasts."""
    command = printed(lake)
    with served(lake) as client:
        rows = answer(client, PRICES, minutes=60, start=min(command).date())
    server = {pd.Timestamp(row["start"]): row for row in rows if not row["known"]}
    assert server.keys() & command.keys()
    for start in server.keys() & command.keys():
        ours, theirs = command[start], server[start]
        assert float(ours["forecast"]) == pytest.approx(theirs["value"])
        for key in ("method", "days_ahead", "stale", "fallback"):
            assert ours[key].lower() == str(theirs[key]).lower(), (start, key)

    hours = """SELECT epoch(date_trunc('hour', period_start)) AS hour, avg(value), min(method), min(days_ahead)
        FROM current_prices WHERE NOT known AND period_start >= ? GROUP BY ALL ORDER BY ALL"""
    assert query(lake, hours, min(server)) == [
        (start.timestamp(), pytest.approx(row["value"]), row["method"], row["days_ahead"])
        for start, row in server.items()
    ]
    with market_queries(lake, read_config(lake).market("home")) as queries:
        report = next_day(queries)
    first_day = [row for row in command.values() if row["delivery_day"] == str(report.day)]
    assert list(report.hours["forecast"]) == [float(row["forecast"]) for row in first_day]
    assert report.method == first_day[0]["method"]
    return list(server.values())
