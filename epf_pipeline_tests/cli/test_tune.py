from datetime import date

import pandas as pd
import pytest

from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.observations import write_observations
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_series

PRICES = demo_series(date(2023, 10, 1), date(2024, 2, 29))["price"]
FEBRUARY = ("--start", "2024-02-01", "--end", "2024-02-29")


@pytest.fixture(autouse=True)
def _prices(lake):
    hours = pd.DataFrame(
        {"series": "price", "period_start": PRICES.index, "value": PRICES.array, "quality": "observed"}
    )
    write_observations(lake, add_market(lake, "it_pun"), hours, hours[:0], pd.DataFrame(), "test")


def append(lake, text):
    lake.config_file.write_text(lake.config_file.read_text() + text)


def test_the_winner_becomes_a_variant_that_says_where_it_was_chosen(epf, lake):
    append(lake, "# my remark\n")
    finished = epf("tune", "it_pun", "naive_day", "--grid", "lag=3,7,4", *FEBRUARY, "--name", "mine")
    errors = {lag: (PRICES - PRICES.shift(24 * lag))[-29 * 24 :].abs().mean() for lag in (3, 7, 4)}
    best = min(errors, key=errors.get)
    assert finished.out.splitlines()[2].split() == [str(best), f"{errors[best]:.3f}"]
    assert Registry(read_config(lake).methods)["mine"].lag == best
    assert "# my remark" in lake.config_file.read_text()
    assert "chosen by mae on it_pun, 2024-02-01 to 2024-02-29" in lake.config_file.read_text()


def test_a_second_search_replaces_the_first_and_says_what_it_was(epf, lake):
    epf("tune", "it_pun", "empirical", "--grid", "window=30", "--grid", "retrain=weekly", "--end", "2024-01-31")
    finished = epf("tune", "it_pun", "empirical", "--grid", "window=60", *FEBRUARY)
    assert 'It was: base = "empirical", window = 30, retrain = "weekly"' in finished.err
    assert read_config(lake).methods == {"empirical_it_pun": {"base": "empirical", "window": 60}}
    assert "2024-01-31" not in lake.config_file.read_text()


def test_a_variant_can_be_tuned_in_place(epf, lake):
    append(lake, '[methods.mine]\nbase = "linear"\nwindow = 20\n')
    epf("tune", "it_pun", "mine", "--name", "mine", "--grid", "target_lags=[1,7]", *FEBRUARY)
    assert read_config(lake).methods == {"mine": {"base": "linear", "window": 20, "target_lags": [1, 7]}}


def test_inline_tables_stay_valid(epf, lake):
    lake.config_file.write_text('methods = {old = {base = "mean"}}\n' + lake.config_file.read_text())
    assert epf("tune", "it_pun", "mean", "--grid", "window=9", *FEBRUARY).code == 0
    assert read_config(lake).methods == {"old": {"base": "mean"}, "mean_it_pun": {"base": "mean", "window": 9}}


def test_a_dry_run_of_the_default_grid_takes_the_last_91_days(epf, lake):
    finished = epf("tune", "it_pun", "kalman", "--dry-run")
    assert "from 2023-12-01 to 2024-02-29" in finished.err
    assert finished.out.split()[:2] == ["process_noise", "mae"]
    assert read_config(lake).methods == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["it_pun", "kalmann"], "Did you mean 'kalman'?"),
        (["lt", "kalman"], "epf import lt"),
        (["it_pun", "mean"], "has no default grid"),
        (["it_pun", "esn", "--grid", "rigde=1"], "Did you mean 'ridge'?"),
        (["it_pun", "esn", "--grid", "leak=0.5,2"], "leak: Input should be less than or equal to 1"),
        (["it_pun", "kalman", "--name", "esn"], "a built-in method has this name"),
        (["it_pun", "kalman", "--name", "mine"], "no variant of kalman"),
        (["it_pun", "kalman", "--start", "2024-02-02", "--end", "2024-02-01"], "is after"),
        (["it_pun", "kalman", "--start", "2025-01-01"], "from 2023-10-01 to 2024-02-29"),
        (["it_pun", "empirical", "--end", "2023-10-05"], "not enough history"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(epf, lake, arguments, message):
    append(lake, '[methods.mine]\nbase = "mean"\n')
    before = lake.config_file.read_text()
    finished = epf("tune", *arguments)
    assert finished.code == 1
    assert message in finished.err
    assert lake.config_file.read_text() == before
