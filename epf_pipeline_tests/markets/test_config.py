from datetime import UTC, date, datetime

import pytest

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.markets.config import build_market, parse_config
from epf_pipeline.markets.presets import PRESETS
from epf_pipeline.markets.public_holidays import holiday_flags
from epf_pipeline.methods.registry import Registry


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_is_a_market_with_a_plausible_number_of_holidays(name):
    market = build_market(name, {})
    assert 6 <= holiday_flags(market.holidays, date(2024, 1, 1), date(2024, 12, 31)).sum() <= 25


@pytest.mark.parametrize("name", ["lt", "fi", "pt", "it_pun"])
def test_coupled_zones_share_the_auctions_clock(name):
    assert build_market(name, {}).gate(date(2024, 7, 2)) == datetime(2024, 7, 1, 10, tzinfo=UTC)


def test_wind_counts_for_the_delivery_day_only_where_configured():
    config = parse_config("[markets.fr]\n[markets.de_lu.series.wind_forecast]\nlag = 0")
    assert [config.market(name).spec("wind_forecast").lag for name in ("fr", "de_lu", "bench_de")] == [1, 0, 0]
    assert config.market("de_lu").spec("wind_forecast").unit == "MW"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[markets.it_pun\n", "line 1"),
        ("[markets.it_pn]", "Did you mean 'it_pun'"),
        ("[markets.fr]\ntimzone = 'UTC'", r"\[markets.fr\]: timzone: no such setting. Did you mean 'timezone'"),
        ("[markets.x]\ntimezone = 'rome'", "Europe/Rome"),
        ("[markets.'../x']\ntimezone = 'UTC'", "lower-case letters"),
        ("[markets.fr]\nrun_at = '13:00'", "before gate closure"),
        ("[markets.fr.series.price]\nlag = 0", "cannot be known on its own day"),
        ("[markets.fr.battery]\npower_mw = -1", "battery.power_mw"),
        ("[market.fr]", "Did you mean 'markets'"),
        ("[methods.a]\nbase = 'emprical'", "Did you mean 'empirical'"),
        ("[methods.a]\nbase = 'mean'\nwindw = 3", "Did you mean 'window'"),
        ("[methods.mean]\nbase = 'mean'", "built-in"),
    ],
)
def test_a_mistake_names_its_place_and_mend(text, said):
    with pytest.raises(ConfigError, match=said):
        Registry(parse_config(text).methods)


def test_an_ensemble_cannot_be_its_own_member():
    with pytest.raises(ConfigError, match="member of itself"):
        Registry({"loop": {"base": "ensemble", "members": ["loop"]}}).with_members(["loop"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_adding_a_market_keeps_the_users_comments(lake, encoding):
    lake.config_file.write_text("# mine\n[markets.fr]  # é\nholidays = 'BE'\n", encoding=encoding)
    add_market(lake, "lt")
    assert lake.config_file.read_text(encoding="utf-8").startswith("# mine\n[markets.fr]  # é\nholidays = 'BE'\n")
    assert list(read_config(lake).markets) == ["fr", "lt"]
