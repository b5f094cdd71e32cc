import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
import time_machine

import epf_pipeline
from epf_pipeline.engine.planning import plan_day
from epf_pipeline.engine.runner import run_plans
from epf_pipeline.features.build import build_features
from epf_pipeline.markets.clock import DAY, days_between
from epf_pipeline.methods.learned import chronos
from epf_pipeline.methods.learned.chronos import Chronos
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.foundation import needs_weights
from epf_pipeline_tests.lakes import add_prices, backfill, query
from epf_pipeline_tests.simulated import demo_market, demo_series, issues_of

FIRST, TUESDAY = date(2024, 4, 2), date(2024, 4, 30)
MARKET = demo_market(first_day=FIRST)
SERIES = demo_series(FIRST, TUESDAY + 8 * DAY)


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setattr(chronos, "find_spec", lambda name: None)


def hours(name, first, last):
    return MARKET.clock.to_grid(SERIES[name], first, last).ravel()


def test_the_model_gets_each_series_on_its_own_hours_and_only_as_far_as_it_is_known():
    prices = SERIES["price"].drop(MARKET.clock.periods(TUESDAY - 3 * DAY, TUESDAY - 3 * DAY))
    series = {"price": prices, "load_forecast": SERIES["load_forecast"], "load_actual": SERIES["load_forecast"]}
    issues = issues_of(MARKET, "wind_forecast", SERIES["wind_forecast"], days_between(FIRST, TUESDAY))
    issues = issues[issues["period_start"] < MARKET.clock.instant(TUESDAY + 3 * DAY)]
    table, method = build_features(MARKET, series, issues=issues), Chronos(window=14)
    history = table.view(TUESDAY, 14, plan_day(method, table, TUESDAY).inputs, young_inputs=True, days_ahead=7)

    given = method.series(history, 7)
    whole = {name: np.append(past, given["future_covariates"][name]) for name, past in given["past_covariates"].items()}

    start, nothing = TUESDAY - 14 * DAY, np.full(24, np.nan)
    expected = hours("price", start, TUESDAY - DAY)
    expected[-72:-48] = np.nan
    np.testing.assert_allclose(given["target"], expected)
    load = hours("load_forecast", start, TUESDAY)
    np.testing.assert_allclose(whole["input load_forecast"], np.concatenate([load, *[nothing] * 6]))
    np.testing.assert_allclose(whole["input load_actual"], np.concatenate([load[:-48], *[nothing] * 8]))
    assert np.isnan(whole["input wind_forecast"][::24][-7:]).tolist() == [False] * 3 + [True] * 4
    assert whole["days off"][::24][-7:].tolist() == [0, 1, 0, 0, 0.5, 1, 0]  # from 30 April


def test_without_the_extra_it_says_how_to_install_it(without_the_extra):
    with pytest.raises(epf_pipeline.EpfError, match=r'pip install "\.\[foundation\]"'):
        epf_pipeline.forecast(SERIES["price"], method="chronos", market="de_lu")


def test_a_market_that_lists_it_stays_healthy_without_the_extra_and_keeps_its_scores(lake, epf, monkeypatch, caplog):
    def yesterday(self, history):
        return [epf_pipeline.Forecast(history.prices[-1])] * (1 + len(history.later or ()))

    lake.config_file.write_text('[methods.pair]\nbase = "ensemble"\nmembers = ["naive_day", "chronos"]\n')
    add_prices(lake, SERIES["price"][: 24 * 28], first_day=FIRST, methods=["chronos", "pair"])
    with monkeypatch.context() as with_the_extra:
        with_the_extra.setattr(chronos, "find_spec", bool)
        with_the_extra.setattr(Chronos, "week", yesterday)
        backfill(lake, ["pair"], TUESDAY - 3 * DAY, TUESDAY - 2 * DAY)
    assert "may be in the training data of chronos" in caplog.text
    scored = query(lake, "FROM daily_metrics WHERE method = 'chronos' ORDER BY ALL")

    monkeypatch.setattr(chronos, "find_spec", lambda name: None)
    with time_machine.travel(MARKET.gate(TUESDAY) - DAY / 12):
        run, status = epf("run", "home"), epf("status")
    assert (run.code, status.code) == (0, 0), run.err + status.out
    assert "chronos is left out" in run.err
    assert query(lake, "SELECT count(*) FROM forecasts WHERE method = 'pair' AND delivery_day = ?", TUESDAY) == [(24,)]
    assert query(lake, "FROM daily_metrics WHERE method = 'chronos' ORDER BY ALL") == scored != []
    assert "training data of chronos" in epf("compare", "home", "pair", "naive_day").err


def test_its_version_follows_the_weights(tmp_path):
    assert Chronos(revision="a" * 40).code_version != Chronos().code_version
    versions = set()
    for weights in ("one", "other", "one"):
        (tmp_path / "model.safetensors").write_text(weights)
        versions.add(Chronos(folder=tmp_path).code_version)
    assert len(versions) == 2
    for setting, mend in [({"revision": "main"}, "revision"), ({"folder": "weights"}, "full path")]:
        with pytest.raises(epf_pipeline.ConfigError, match=mend):
            Registry({"mine": {"base": "chronos", **setting}})


def test_days_before_its_release_get_a_caution_also_through_an_ensemble():
    registry = Registry({"four": {"base": "ensemble", "members": ["dnn", "chronos"]}})
    assert "may be in the training data of chronos" in registry.seen_in_training(["four", "gone"], date(2025, 10, 20))
    assert registry.seen_in_training(["four"], date(2025, 10, 21)) == ""
    assert registry.seen_in_training(["ensemble"], date(2020, 1, 1)) == ""


@needs_weights
def test_it_gives_what_its_makers_interface_for_data_frames_gives():
    from chronos import Chronos2Pipeline

    data = pd.DataFrame({name: SERIES[name] for name in ("price", "load_forecast")})
    options = {"method": "chronos", "parameters": {"window": 21, "use_calendar": False}, "market": "de_lu"}
    ours = epf_pipeline.forecast(data, TUESDAY, quantiles=[0.01, 0.1, 0.13, 0.15, 0.95], **options)

    rows = data.tz_convert(MARKET.timezone).tz_localize(None).rename_axis("timestamp").assign(item_id="a")
    past, future = rows["2024-04-09":"2024-04-29"].reset_index(), rows.loc["2024-04-30"].reset_index()
    theirs = Chronos2Pipeline.from_pretrained(Chronos().weights()).predict_df(
        past, future.drop(columns="price"), target="price", prediction_length=24, quantile_levels=[0.01, 0.1, 0.5, 0.95]
    )
    found = ours[["q01", "q10", "forecast", "q95"]]
    np.testing.assert_allclose(found, theirs[["0.01", "0.1", "0.5", "0.95"]], atol=0.01)
    assert ((ours["q10"] < ours["q13"]) & (ours["q13"] < ours["q15"])).all()


@needs_weights
def test_weights_from_a_folder_give_the_same_week_and_stay_out_of_the_kept_model(tmp_path):
    table = build_features(MARKET, {"price": SERIES["price"]})

    def outcome(**settings):
        method = Chronos(window=14, **settings)
        ((only,),) = run_plans(method, table, [plan_day(method, table, TUESDAY, 7)], keep={TUESDAY})
        return only

    assert "has no config.json" in outcome(folder=tmp_path).note
    assert "set `folder`" in outcome(revision="0" * 40).note
    from_hub = outcome()
    shutil.copytree(Chronos().weights(), tmp_path, dirs_exist_ok=True)
    from_folder = outcome(folder=tmp_path)
    shutil.rmtree(tmp_path)

    assert len(from_folder.model) < 100
    weeks = [[day.quantiles for day in each.forecast.later] for each in (from_hub, from_folder)]
    assert np.shape(weeks) == (2, 6, 24, 99)
    np.testing.assert_allclose(*weeks, atol=1e-4)
