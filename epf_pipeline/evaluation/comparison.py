"""Two forecasts side by side: their scores, the three significance tests, and what that means in words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation import scores
from epf_pipeline.evaluation.daily import by_day, daily_scores
from epf_pipeline.evaluation.significance import MIN_DAYS, Significance, diebold_mariano, giacomini_white, wilcoxon
from epf_pipeline.markets.market import Battery

LEVEL = 0.05
"""Two-sided: which forecast leads is only known from the data, so either side's p-value counts double."""

_TESTS: dict[str, Callable[..., Significance]] = {
    "Diebold-Mariano": diebold_mariano,
    "Giacomini-White": giacomini_white,
    "Wilcoxon": partial(wilcoxon, per_day=True),
}


@dataclass(frozen=True)
class Comparison:
    scores: pd.DataFrame
    """A row per score and a column per forecast, on the hours that both have."""
    p_values: pd.DataFrame
    """A row per test and a column per forecast. One-sided: a small value says that this forecast is the better one."""
    better: str | None
    """The name of the better forecast, if Diebold-Mariano finds one at the 5 % level, two-sided."""
    verdict: str

    def __str__(self) -> str:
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


def compare_forecasts(
    frame: pd.DataFrame, names: tuple[str, str], battery: Battery | None, minutes: int = 60
) -> Comparison:
    """`frame` has a row per real hour, in time order: delivery_day, actual, reference, first and second."""
    shared = frame[["actual", "first", "second"]].notna().all(axis=1)
    if not shared.any():
        raise MissingDataError(
            f"{names[0]} and {names[1]} share no hour that has an actual value. Forecast the same past days with both."
        )
    frame = frame.assign(actual=frame["actual"].where(shared))
    actual, first, second = by_day(frame, "actual", "first", "second")[1]
    table = pd.DataFrame(
        [period_scores(frame.assign(forecast=frame[side]), battery, minutes) for side in ("first", "second")]
    ).T
    p_values = pd.DataFrame(
        [[test(actual, first, second).p_value, test(actual, second, first).p_value] for test in _TESTS.values()],
        index=list(_TESTS),
    )
    table.columns = p_values.columns = list(names)
    lead = int(p_values.iloc[0, 1] < p_values.iloc[0, 0])
    better = names[lead] if two_sided(p_values.iloc[0, lead]) < LEVEL else None
    return Comparison(table, p_values, better, _verdict(table, p_values, lead))


def _verdict(table: pd.DataFrame, p_values: pd.DataFrame, lead: int) -> str:
    days, maes = int(table.loc["days"].iloc[0]), table.loc["mae"].to_numpy()
    if (p_values == 1).all(axis=None):
        return f"Neither is better: {table.columns[0]} and {table.columns[1]} have the same errors on every day."
    if days < MIN_DAYS:
        lower = table.columns[int(np.argmin(maes))]
        return f"{lower} has the lower MAE, but a test needs {MIN_DAYS} shared days, and they have {days}."
    ahead, behind, p = table.columns[lead], table.columns[1 - lead], p_values.iloc[:, lead].map(two_sided)
    margin = f"MAE is {100 * (1 - maes[lead] / maes[1 - lead]):.1f} % lower over {days} days"
    evidence = f"two-sided Diebold-Mariano p {'< 0.001' if p.iloc[0] < 0.001 else f'= {p.iloc[0]:.3f}'}"
    if p.iloc[0] < LEVEL:
        return f"{ahead} is better than {behind}: its {margin}, which is significant ({evidence})."
    spells = " Giacomini-White finds that yesterday's errors tell which will lead." if p.iloc[1] < LEVEL else ""
    return f"Neither is clearly better: {ahead}'s {margin}, which could be chance ({evidence}).{spells}"
