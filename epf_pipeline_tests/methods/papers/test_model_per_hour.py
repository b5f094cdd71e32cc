import numpy as np
import pytest

from epf_pipeline.methods.papers.neuro_fuzzy import AgfinnCentreAverage, AgfinnTsk
from epf_pipeline.numerics.min_max import MinMax
from epf_pipeline_tests.methods.histories import daily_wave, history_of

QUICK = AgfinnTsk(rules=3, epochs=1)


def test_the_inputs_are_those_of_case_3_also_across_midnight():
    prices, load = 100.0 * np.arange(10)[:, None] + np.arange(24), -np.arange(11 * 24.0).reshape(11, 24)
    table = QUICK.input_table(history_of(prices, load_forecast=load), np.array([10]))
    assert [values[0, 21] for values in table.values()] == [921, 821, 721, 321, 920, 919, -261]
    assert [values[0, 0] for values in table.values()] == [900, 800, 700, 300, 823, 822, -240]


def test_only_a_load_forecast_for_the_day_itself_is_read():
    assert QUICK.reads({"zonal_load_forecast": 0, "load_forecast": 0}) == ("load_forecast",)
    assert QUICK.reads({"load_forecast": 1, "load_actual": 2}) == ()
    assert AgfinnTsk(use_load=False).reads({"load_forecast": 0}) == ()


@pytest.mark.parametrize(
    "method",
    [QUICK, AgfinnCentreAverage(outputs=2, earlier_hours=0, day_lags=(1,), fuzziness=1.5, overlap=1)],
    ids=["one output", "two outputs"],
)
def test_each_hour_follows_its_own_load(method):
    load = np.random.default_rng(1).uniform(900, 1100, (201, 24))
    prices = daily_wave(201, noise=0) + load / 10
    history = history_of(prices[:-1], load_forecast=load)
    forecast = method.predict(method.fit(history, np.random.default_rng(0)), history)
    assert np.abs(forecast - prices[-1]).mean() < 0.4 * np.abs(prices[:-1].mean(axis=0) - prices[-1]).mean()


def test_a_day_is_learned_once_and_only_when_it_has_been_observed():
    prices, pending = daily_wave(32), np.arange(31) < 30
    stand_in = np.vstack([prices[:30], prices[29] + 99])
    prompt, late = (QUICK.fit(history_of(prices[:30]), np.random.default_rng(0)) for _ in range(2))
    before = QUICK.predict(prompt, history_of(prices))
    for days in (31, 32, 32):
        QUICK.update(prompt, history_of(prices[:days]))
    QUICK.update(late, history_of(stand_in, pending))
    QUICK.update(late, history_of(prices))
    assert QUICK.predict(late, history_of(prices)) == pytest.approx(QUICK.predict(prompt, history_of(prices)))
    assert QUICK.predict(late, history_of(prices)) != pytest.approx(before)


def test_scaling_is_min_max_unless_a_spike_would_flatten_the_rest():
    prices = np.linspace(20, 60, 500)
    assert MinMax.of(prices).scale(prices)[[0, -1]] == pytest.approx([-1, 1])
    assert np.ptp(MinMax.of(np.append(prices, 4000)).scale(prices)) > 1
