"""What the ensemble may know at each lead, and what a day off does to the chance of a negative price."""

from dataclasses import replace
from datetime import date

import numpy as np

from epf_pipeline.methods.ensemble.combination import Ensemble
from epf_pipeline.methods.ensemble.lead import Lead
from epf_pipeline.methods.ensemble.quantiles import uncertainty
from epf_pipeline_tests.methods.histories import daily_wave, history_of
from epf_pipeline_tests.simulated import demo_table


def test_the_weights_of_a_later_day_wait_for_its_errors():
    history = demo_table(date(2024, 1, 1)).view(date(2024, 3, 1), 40)
    truth, rng = np.vstack([history.prices, history.prices[-7]]), np.random.default_rng(0)
    members = {name: truth + rng.normal(0, 3, truth.shape) for name in "ab"}
    lead, row = replace(Lead.first(replace(history, members=members)), days_ahead=4), 20
    changed = lead.actual.copy()
    changed[row] = members["a"][row]
    before, after = (Ensemble(members=("a", "b")).combined(each) for each in (lead, replace(lead, actual=changed)))
    assert np.flatnonzero((before != after).any(axis=1))[0] == row + 4


def test_a_negative_price_is_likelier_on_a_day_off():
    prices = daily_wave(60, noise=10) - 35
    doubt = uncertainty(np.vstack([daily_wave(61, noise=0) - 35]), Lead.first(history_of(prices)))
    assert not doubt.lead.day_off[-1]
    holiday = replace(doubt, lead=replace(doubt.lead, holiday=np.arange(61) == 60))
    assert (holiday.negative_chance() > doubt.negative_chance()).all()
