"""A member's own quantiles count in its ensemble's."""

import sys
from dataclasses import replace
from datetime import date

import numpy as np

from epf_pipeline.chain.staleness import update_stale_days
from epf_pipeline.lake.config_file import read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.interface import BAND_COLUMNS, BAND_LEVELS
from epf_pipeline_tests.lakes import add_prices, backfill
from epf_pipeline_tests.methods.histories import daily_wave, history_of

SOURCE = """
import numpy as np
from epf_pipeline import Forecast, Method

class Wide(Method):
    width: float = 100

    def fit(self, history, rng):
        return None

    def predict(self, model, history):
        return Forecast(history.prices[-1], history.prices[-1][:, None] + self.width * np.linspace(-0.49, 0.49, 99))

    def predict_later(self, model, history):
        return [self.predict(model, history)]
"""


def test_they_count_as_far_as_the_member_does():
    wave, team = daily_wave(61, noise=0), Ensemble(members=tuple("abcd"))
    history = replace(history_of(daily_wave(60, noise=5)), members=dict.fromkeys("abcd", wave))
    bands = {"d": wave[-1:, :, None] + 100 * (BAND_LEVELS - 0.5)}

    def spread(history):
        quantiles = team.predict(None, history).quantiles[:, BAND_COLUMNS]
        return quantiles - quantiles[:, 3:4]

    ours = spread(history)
    np.testing.assert_allclose(
        spread(replace(history, member_bands=bands)), ours / 2 + 50 * (BAND_LEVELS - 0.5), atol=0.01
    )
    poor = replace(history, members=history.members | {"d": wave + 30})
    np.testing.assert_allclose(spread(replace(poor, member_bands=bands)), spread(poor), atol=0.01)


def test_in_a_lake_they_reach_every_lead_and_a_change_of_them_alone_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    lake, day = Lake.open(tmp_path / "lake"), date(2024, 2, 10)
    (lake.root / "wide_method.py").write_text(SOURCE)
    set_settings(lake, "methods", "wide", {"class": "wide_method:Wide"})
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["wide"]})
    market = add_prices(lake, methods=["team"], days_ahead=2)

    def widths():
        backfill(lake, ["wide"], day - 40 * DAY, day)
        assert backfill(lake, ["team"], day, day) == {"team": [day]}
        assert backfill(lake, ["team"], day, day) == {"team": []}
        assert not update_stale_days(lake, read_config(lake), market)["team"]
        bands = current_retrains(lake, "home", "team")[day].bands
        return bands[..., -1] - bands[..., 0]

    narrow = widths()
    set_settings(lake, "methods", "wide", {"width": 200})
    np.testing.assert_allclose(widths() - narrow, np.full((2, 24), 0.5 * 0.9 * 100), atol=0.05)
