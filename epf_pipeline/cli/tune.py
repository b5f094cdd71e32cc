"""`epf tune`."""

import math
from datetime import date
from enum import StrEnum
from typing import Annotated, Any

import tomlkit
import typer

from epf_pipeline.chain.features import observations, update_features
from epf_pipeline.cli.options import End, LakePath, MarketName, Start
from epf_pipeline.cli.output import note, print_rows, say
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.evaluation import scores
from epf_pipeline.evaluation.grids import default_grid, parse_grid
from epf_pipeline.evaluation.validation import Period, Search, grid_points, grid_search
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.config_file import read_config, set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series
from epf_pipeline.markets.clock import DAY
from epf_pipeline.markets.config import Config
from epf_pipeline.methods.registry import Registry
from epf_pipeline.progress import progress_bar

_DEFAULT_DAYS = 91


class Metric(StrEnum):
    MAE = "mae"
    RMSE = "rmse"
    SMAPE = "smape"


def command(
    market: MarketName,
    method: Annotated[str, typer.Argument(metavar="METHOD", help="A name from `epf methods`.", show_default=False)],
    grid: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=V1,V2", help="A parameter and its values; repeatable. Else the method's own grid."),
    ] = None,
    start: Start = None,
    end: End = None,
    name: Annotated[
        str | None, typer.Option(metavar="VARIANT", help="The variant to write; by default METHOD_MARKET.")
    ] = None,
    metric: Annotated[Metric, typer.Option(help="The score to minimise.")] = Metric.MAE,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the scores and leave epf.toml alone.")] = False,
    lake: LakePath = None,
) -> None:
    """Backtest a grid of parameters, and write the best into epf.toml as a variant.

    Without dates, the validation period is the last 91 days that have prices. Judge the variant on later days only.
    """
    opened = Lake.open(lake, create=False)
    config = read_config(opened)
    found, registry = config.market(market), Registry(config.methods, opened.root)
    untuned = registry[method]
    axes = parse_grid(grid) if grid else default_grid(untuned)
    if not axes:
        raise ConfigError(
            f"{method} has no default grid. Give one with --grid NAME=V1,V2. "
            f"Its parameters are: {', '.join(type(untuned).model_fields)}."
        )
    variant = f"{method}_{market}" if name is None else name
    kept = _kept_settings(config, opened, method, variant)

    table = update_features(opened, found)
    observed = by_series(observations(opened, found), observed_only=True)[found.target]
    period = Period(table, found.clock, observed, *_validation_days(table, market, start, end), registry)
    points = len(grid_points(axes))
    note(f"Trying {points} settings of {method} on {found.label}, from {period.first} to {period.last}.")
    with progress_bar(f"tune {method}", (points + 1) * len(period)) as advance:
        search = grid_search(untuned, axes, period, getattr(scores, metric), advance)
    _print(search, method, metric, period)
    if dry_run:
        return

    chosen = f"chosen by {metric} on {market}, {search.days[0]} to {search.days[-1]}"
    base = tomlkit.item(kept["base"]).comment(f"epf tune: {chosen}")
    set_settings(opened, "methods", variant, kept | {"base": base} | search.best.settings, replace=True)
    if variant in config.methods:
        note(f"{variant} is replaced. It was: {_assignments(config.methods[variant])}.")
    say(f"Wrote [methods.{variant}] to {opened.config_file}: {_assignments(search.best.settings)}, {chosen}.")
    after = search.days[-1] + DAY
    say(f"Those days flatter it. Try it on later ones: epf run {market} --methods {variant} --start {after}")


def _kept_settings(config: Config, lake: Lake, method: str, variant: str) -> dict[str, Any]:
    """What the variant holds besides the winning values. Refuses a bad name before any time is spent."""
    before = config.methods.get(variant)
    if before is not None and variant == method and "base" in before:
        return dict(before)
    if before is not None and before.get("base") != method:
        raise ConfigError(f"epf.toml has [methods.{variant}], which is no variant of {method}. Choose another --name.")
    Registry(config.methods | {variant: {"base": method}}, lake.root)
    return {"base": method}


def _validation_days(table: FeatureTable, market: str, start: date | None, end: date | None) -> tuple[date, date]:
    if start and end and start > end:
        raise ConfigError(f"--start {start} is after --end {end}. Swap them.")
    last = min(end or date.max, table.last_known_day)
    first = max(start or last - (_DEFAULT_DAYS - 1) * DAY, table.first_day)
    if first > last:
        raise MissingDataError(
            f"{market} has '{table.target_name}' from {table.first_day} to {table.last_known_day}. "
            "Choose --start and --end within those days."
        )
    return first, last


def _print(search: Search, method: str, metric: Metric, period: Period) -> None:
    scored = [trial for trial in search.trials if not trial.fault]
    rows = [[*map(_text, trial.settings.values()), trial.score] for trial in scored]
    print_rows([*search.best.settings, metric.value], rows, decimals=3)
    for trial in search.trials[len(scored) :]:
        note(f"warning: left out {_assignments(trial.settings)}: {trial.fault}")
    if len(search.days) < len(period):
        note(f"warning: only {len(search.days)} of the {len(period)} days have values and a forecast of every setting.")
    if math.isfinite(search.untuned):
        verdict = ", which no point of the grid beats" if search.untuned <= search.best.score else ""
        say(f"\n{method} as it is scores {search.untuned:.3f}{verdict}.")


def _text(value: Any) -> str:
    return tomlkit.item(value).as_string()


def _assignments(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_text(value)}" for key, value in settings.items())
