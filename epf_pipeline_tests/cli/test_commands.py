import csv
import json
import subprocess
import sys
from datetime import date

import pytest

from epf_pipeline.cli.app import COMMANDS
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.lakes import add_prices, backfill, query

SPRING = date(2024, 3, 31)


@pytest.fixture
def filled(lake):
    add_prices(lake)
    backfill(lake, ["naive_day", "empirical"], date(2024, 1, 1), SPRING)
    return lake


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(epf, command):
    finished = epf(command, "--help")
    assert finished.code == 0
    assert "--lake" in finished.out
    summary = finished.out.split("\n\n")[1].split()
    assert " ".join([command, *summary]) in " ".join(epf("--help").out.split())


@pytest.mark.parametrize("arguments", ["--help", "--version", "--lake run --help", "no-such-command"])
def test_help_and_version_load_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "epf_pipeline.cli", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"dagster", "duckdb", "numba", "numpy", "pandas", "pyarrow", "scipy", "sklearn"}


@pytest.mark.parametrize("before", [["--lake", "run"], ["--lake=run"], []])
def test_the_command_is_found_behind_the_lakes_option(epf, before):
    assert "Demo market (simulated)" in epf(*before, "markets").out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", "it_pn"], "Did you mean 'it_pun'"),
        (["run", "it_pun"], "epf import it_pun FILE"),
        (["run", "home", "--methods", "kalmann"], "Did you mean 'kalman'"),
        (["run", "home", "--methods", ","], "names no method"),
        (["run", "home", "--start", "01/02/2024"], "YYYY-MM-DD"),
        (["run", "home", "--start", "2024-02-02", "--end", "2024-02-01"], "Swap them"),
        (["run", "home", "--end", "2199-01-01"], "tomorrow"),
        (["run", "home", "--end", "1999-01-01"], "starts on 2024-01-01"),
        (["forecast", "home", "--day", "2024-04-20"], "epf run home --start 2024-04-20"),
        (["forecast", "home", "--day", "2024-01-02", "--method", "empirical"], "not enough history"),
        (["forecast", "home", "--method", "naive_dy"], "Did you mean 'naive_day'"),
        (["forecast", "home", "--quarter-hours"], "no quarter-hour forecast"),
        (["sql", "SELECT nonsense FROM forecasts"], "nonsense"),
        (["sql", "DELETE FROM forecasts"], "read-only"),
        (["sql", "DELETE FROM forecasts; SELECT 1"], "read-only"),
        (["sql", ""], "must return rows"),
        (["sql", "COPY forecasts TO 'out.csv'"], "read-only"),
        (["sql", "FROM read_csv('prices.csv')"], "no other file"),
        (["sql", "SELECT 1", "--lake", "no/such/lake"], "There is no lake"),
        (["worker"], "EPF_CELERY_BROKER"),
    ],
)
def test_a_mistake_gets_one_message_with_its_mend(filled, epf, monkeypatch, tmp_path, arguments, said):
    monkeypatch.chdir(tmp_path)
    config = filled.config_file.read_text()
    finished = epf(*arguments)
    assert finished.code != 0
    assert said in finished.err
    assert finished.out == ""
    assert filled.config_file.read_text() == config


def test_a_forecast_prints_on_the_markets_clock_in_every_format(filled, epf):
    stored = [
        v
        for (v,) in query(
            filled,
            "SELECT forecast FROM forecasts WHERE method = 'empirical' AND delivery_day = ? ORDER BY period_start",
            SPRING,
        )
    ]
    records = json.loads(epf("forecast", "home", "--format", "json").out)
    rows = list(csv.DictReader(epf("forecast", "home", "--format", "csv").out.splitlines()))
    table = epf("forecast", "home").out.splitlines()

    assert [record["forecast"] for record in records] == [float(row["forecast"]) for row in rows] == stored
    assert [row["period_start"] for row in rows[1:3]] == ["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"]
    assert table[5].split()[:3] == ["03:00", "CEST", f"{stored[2]:.2f}"]


def test_text_stays_text_in_every_format(filled, epf):
    sql = "SELECT '=1+1' AS formula, '[red]a,\"b\"' AS markup, -1.5 AS number, 'nan'::DOUBLE AS number"
    assert epf("sql", sql, "--format", "csv").out.splitlines()[1] == '\'=1+1,"[red]a,""b""",-1.5,'
    assert json.loads(epf("sql", sql, "--format", "json").out) == [
        {"formula": "=1+1", "markup": '[red]a,"b"', "number": -1.5, "number_": None}
    ]
    assert '[red]a,"b"' in epf("sql", sql).out


def test_a_pivot_is_a_query_too(filled, epf):
    pivot = "PIVOT (SELECT market, method, hours FROM daily_metrics) ON method USING max(hours)"
    assert epf("sql", pivot, "--format", "csv").out.splitlines() == ["market,empirical,naive_day", "home,24,24"]


def test_listings_need_no_lake(epf, tmp_path):
    assert [row["method"] for row in json.loads(epf("methods", "--format", "json").out)] == list(Registry().entries)
    assert "window" in epf("methods", "mean").out
    assert "Demo market (simulated)" in epf("markets").out
    assert list(tmp_path.iterdir()) == []


def test_the_demo_ends_with_a_leaderboard_and_tomorrows_forecast(demo_lake, epf):
    printed = (demo_lake.parent / "demo.out").read_text()
    assert "Leaderboard of Demo market (simulated)" in printed
    assert "q95" in printed
    ranks = json.loads(
        epf("sql", "SELECT method FROM leaderboard ORDER BY rank", "--format", "json", "--lake", demo_lake).out
    )
    assert ranks.index({"method": "ensemble"}) < ranks.index({"method": "naive_day"})
