"""Simulated data for tests, in memory."""

from datetime import date

from epf_pipeline.features.build import build_features
from epf_pipeline.markets.config import build_market
from epf_pipeline.sources.simulation import simulate

FIRST, LAST = date(2023, 1, 1), date(2024, 4, 30)


def demo_market(**settings):
    return build_market("demo", {"first_day": FIRST, **settings})


def demo_series(first=FIRST, last=LAST):
    return simulate(demo_market(), first, last)


def demo_table(first=FIRST, last=LAST):
    return build_features(demo_market(first_day=first), demo_series(first, last))
