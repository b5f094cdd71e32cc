"""Forecasts side by side: their scores, the significance tests, and what that means in words."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.evaluation import scores, typesetting
from epf_pipeline.evaluation.daily import by_day, daily_scores
from epf_pipeline.evaluation.many_methods import confidence_set_p_values, pair_p_values
from epf_pipeline.evaluation.significance import MIN_DAYS, Significance, diebold_mariano, giacomini_white, wilcoxon
from epf_pipeline.markets.market import Battery
from epf_pipeline.wording import listed, never_a_formula

LEVEL = 0.05
"""Two-sided: which forecast leads is only known from the data, so either side's p-value counts double."""

Loss = Literal["absolute", "squared", "pinball"]
LOSS_NAMES = {"absolute": "MAE", "squared": "MSE", "pinball": "pinball loss"}

_TESTS: dict[str, Callable[..., Significance]] = {
    "Diebold-Mariano": diebold_mariano,
    "Giacomini-White": giacomini_white,
    "Wilcoxon": partial(wilcoxon, per_day=True),
}


@dataclass(frozen=True)
class Comparison:
    scores: pd.DataFrame
    """A row per score and a column per forecast, on the hours that all have."""
    p_values: pd.DataFrame
    """Of two forecasts, a row per test and a column per forecast. One-sided: a small value says that this forecast
    is the better one. Of more, a row and a column per forecast: two-sided Diebold-Mariano, with Holm's correction."""
    better: str | None
    """The name of the forecast that is better than the others at the 5 % level, if there is one."""
    verdict: str
    table: pd.DataFrame
    """A row per forecast, by its mean `loss`. Beside the scores are `p_against_best`, which is corrected for all
    pairs, `p_confidence_set` and `in_confidence_set`."""
    loss: Loss

    @property
    def confidence_set(self) -> list[str]:
        """The forecasts that may be the best, at a confidence of 95 %."""
        return list(self.table.index[self.table["in_confidence_set"]])

    def to_csv(self) -> str:
        return str(self.table.rename(index=lambda name: never_a_formula(str(name))).to_csv(lineterminator="\n"))

    def to_markdown(self) -> str:
        return typesetting.markdown(self.cells())

    def to_latex(self) -> str:
        """A `tabular`, which needs the package booktabs."""
        return typesetting.latex(self.cells())

    def cells(self) -> list[list[str]]:
        """The columns of `table` that a paper shows, as text, below their headings."""
        errors = {"MAE": "mae", "RMSE": "rmse", "rMAE": "rmae"}
        errors.setdefault(LOSS_NAMES[self.loss], "loss")
        headings = ["method", *errors, "p against the best (Holm)", "MCS p", f"in the {100 * (1 - LEVEL):.0f} % MCS"]
        rows = [
            [
                str(name),
                *(_shown(row[column]) for column in errors.values()),
                *(_shown(row[column], least=0.001) for column in ("p_against_best", "p_confidence_set")),
                "yes" if row["in_confidence_set"] else "no",
            ]
            for name, row in self.table.iterrows()
        ]
        return [headings, *rows]

    def __str__(self) -> str:
        if len(self.table) > 2:
            return f"{self.to_markdown()}\n{self.verdict}"
        return f"{self.scores.round(3)}\n\n{self.p_values.round(4)}\n\n{self.verdict}"


def two_sided(one_sided: float) -> float:
    """From the p-value of the side that leads."""
    return float(np.minimum(2 * one_sided, 1))


def period_scores(frame: pd.DataFrame, battery: Battery | None, minutes: int = 60) -> pd.Series:
    """The scores of all the days of a frame as `daily_scores` takes it."""
    daily = daily_scores(frame, battery, minutes)
    pair = frame["actual"], frame["forecast"]
    values = {
        "days": len(daily),
        **{score.__name__: score(*pair) for score in (scores.mae, scores.rmse, scores.bias, scores.smape, scores.mape)},
        "daily_mape": scores.daily_mape(*pair, days=frame["delivery_day"]),
        "nmae": scores.nmae(*pair),
        "rmae": scores.rmae(*pair, frame["reference"]),
    }
    if battery is not None:
        earned, perfect = daily[["battery_profit", "perfect_profit"]].sum(min_count=1)
        values |= {"battery_profit": earned, "battery_share": float(scores.ratio(earned, perfect))}
    return pd.Series(values, dtype=float)


def quantile_columns(columns: Iterable[object]) -> dict[int, str]:
    """Those named `q05` and so on, by their percent."""
    return {int(name[1:]): name for name in map(str, columns) if re.fullmatch(r"q\d\d", name)}


def compare_forecasts(
    periods: pd.DataFrame,
    forecasts: Sequence[pd.DataFrame],
    names: Sequence[str],
    battery: Battery | None,
    minutes: int = 60,
    loss: Loss = "absolute",
) -> Comparison:
    """`periods` has a row per real period, in time order: delivery_day, actual and reference.

    Each of `forecasts` has the same rows, with `forecast`, any quantiles, and the later days for a battery.
    """
    if len(names) > 2 and len(set(names)) < len(names):
        raise ConfigError(f"{max(names, key=names.count)} is named twice. Name each forecast once.")
    losses = _losses(periods["actual"].to_numpy(float), forecasts, names, loss)
    shared = ~np.isnan(losses).any(axis=0)
    if not shared.any():
        raise MissingDataError(
            f"{listed(map(str, names))} share no hour that has an actual value. "
            f"Forecast the same past days with {'both' if len(names) == 2 else 'all'}."
        )
    periods = periods.assign(actual=periods["actual"].where(shared))
    table = pd.DataFrame(
        [period_scores(periods.assign(**each.filter(regex="^forecast")), battery, minutes) for each in forecasts],
        pd.Index(names, name="method"),
    )
    mean_losses = losses[:, shared].mean(axis=1)
    if loss != "absolute":
        table["mse" if loss == "squared" else loss] = mean_losses
    daily = np.column_stack([_daily_means(periods, np.where(shared, each, np.nan)) for each in losses])
    pairs, in_set = pair_p_values(daily), confidence_set_p_values(daily)
    ranked = table.assign(
        days=len(daily),
        loss=mean_losses,
        p_against_best=pairs[np.argmin(mean_losses)],
        p_confidence_set=in_set,
        in_confidence_set=~(in_set < LEVEL),
    ).sort_values("loss", kind="stable")
    if len(names) == 2:
        p_values = _tests_of_two(daily).set_axis(list(names), axis=1)
        verdict = _verdict_on_two(p_values, mean_losses, len(daily), LOSS_NAMES[loss])
    else:
        p_values, verdict = pd.DataFrame(pairs, list(names), list(names)), _verdict_on_many(ranked, LOSS_NAMES[loss])
    left = ranked.index[ranked["in_confidence_set"]]
    return Comparison(table.rename_axis(None).T, p_values, left[0] if len(left) == 1 else None, verdict, ranked, loss)


def _losses(actual: Floats, forecasts: Sequence[pd.DataFrame], names: Sequence[str], loss: Loss) -> Floats:
    """(forecasts, periods). The pinball loss is the mean over the levels that all have."""
    if loss not in LOSS_NAMES:
        raise ConfigError(f"loss is {loss!r}. Give {listed(map(repr, LOSS_NAMES), 'or')}.")
    errors = np.abs([each["forecast"].to_numpy(float) - actual for each in forecasts])
    if loss != "pinball":
        return errors**2 if loss == "squared" else errors
    columns = [quantile_columns(each.dropna(axis=1, how="all").columns) for each in forecasts]
    if without := [str(name) for name, own in zip(names, columns, strict=True) if not own]:
        raise MissingDataError(
            f"The pinball loss needs quantiles, and there are none of {listed(without)}. "
            "Any method gets them as the only member of an ensemble."
        )
    shared = {percent: name for percent, name in columns[0].items() if all(percent in own for own in columns)}
    if not shared:
        raise MissingDataError("The forecasts share no level of their quantiles. Backtest all with the same ones.")
    levels = np.array(list(shared)) / 100
    pinballs = [scores.pinball_losses(actual, each[list(shared.values())], levels).mean(axis=1) for each in forecasts]
    return np.where(np.isnan(errors), np.nan, pinballs)


def _daily_means(periods: pd.DataFrame, losses: Floats) -> Floats:
    """Of the days that have any."""
    (grid,) = by_day(periods.assign(loss=losses), "loss")[1]
    return np.nanmean(grid[~np.isnan(grid).all(axis=1)], axis=1)


def _tests_of_two(daily: Floats) -> pd.DataFrame:
    """A loss is the absolute error of a forecast of zero."""
    zero, (first, second) = np.zeros(len(daily)), daily.T
    sides = [[test(zero, first, second).p_value, test(zero, second, first).p_value] for test in _TESTS.values()]
    return pd.DataFrame(sides, index=list(_TESTS))


def _verdict_on_two(p_values: pd.DataFrame, losses: Floats, days: int, loss_name: str) -> str:
    names, lead = p_values.columns, int(p_values.iloc[0, 1] < p_values.iloc[0, 0])
    if (p_values == 1).all(axis=None):
        return f"Neither is better: {names[0]} and {names[1]} have the same errors on every day."
    if days < MIN_DAYS:
        return _too_few(f"{names[int(np.argmin(losses))]} has the lower {loss_name}", days)
    ahead, behind, p = names[lead], names[1 - lead], p_values.iloc[:, lead].map(two_sided)
    margin = f"{loss_name} is {100 * (1 - losses[lead] / losses[1 - lead]):.1f} % lower over {days} days"
    evidence = f"two-sided Diebold-Mariano p {'< 0.001' if p.iloc[0] < 0.001 else f'= {p.iloc[0]:.3f}'}"
    if p.iloc[0] < LEVEL:
        return f"{ahead} is better than {behind}: its {margin}, which is significant ({evidence})."
    spells = " Giacomini-White finds that yesterday's errors tell which will lead." if p.iloc[1] < LEVEL else ""
    return f"Neither is clearly better: {ahead}'s {margin}, which could be chance ({evidence}).{spells}"


def _verdict_on_many(ranked: pd.DataFrame, loss_name: str) -> str:
    lowest, days = f"{ranked.index[0]} has the lowest {loss_name}", ranked["days"].iloc[0]
    if days < MIN_DAYS:
        return _too_few(lowest, days)
    left = [str(name) for name in ranked.index[ranked["in_confidence_set"]]]
    in_set = f"the {100 * (1 - LEVEL):.0f} % model confidence set"
    if len(left) == 1:
        return f"{left[0]} is the best over {days} days: it is alone in {in_set} for the {loss_name}."
    return f"{lowest} over {days} days, but is not clearly the best: {in_set} holds {listed(left)}."


def _too_few(finding: str, days: int) -> str:
    return f"{finding}, but a test needs {MIN_DAYS} shared days, and they have {days}."


def _shown(value: float, least: float = -np.inf) -> str:
    return "" if np.isnan(value) else f"< {least}" if value < least else f"{value:.3f}"
