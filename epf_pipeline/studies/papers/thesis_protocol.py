"""The validation steps that Superchi's thesis takes twice, for prices and for PV power."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epf_pipeline.arrays import Floats
from epf_pipeline.evaluation.validation import Grid, Train, fold_errors, grid_points, hold_out, k_fold
from epf_pipeline.methods.papers.pooled_hours import HourlyRegression
from epf_pipeline.progress import progress_bar
from epf_pipeline.studies.study import Figure

K_FOLD_NOTE = (
    "k-fold validation and the grid search train on later months too. They compare regressors, and do not measure a "
    "day-ahead forecast. Inputs are scaled on the training rows; the thesis scales on all of them."
)

_HOURS_A_MONTH = 730.5
_SEARCH_FOLDS = 5


@dataclass(frozen=True)
class Rows:
    inputs: Floats
    """(n, k), in time order."""
    targets: Floats
    scale: float
    """What NMAE is a percentage of."""

    @property
    def months(self) -> int:
        return max(2, round(len(self.targets) / _HOURS_A_MONTH))

    def held_out(self, method: HourlyRegression, training_share: float) -> Floats:
        return hold_out(_trainer(method), self.inputs, self.targets, training_share)

    def nmae_by_fold(self, method: HourlyRegression, count: int) -> pd.Series:
        """Over `count` consecutive folds of one length."""
        folds: NDArray[np.int64] = np.arange(len(self.targets)) * count // len(self.targets)
        forecasts = k_fold(_trainer(method), self.inputs, self.targets, folds)
        return 100 * fold_errors(self.targets, forecasts, folds) / self.scale


def monthly_folds(rows: Rows, methods: Mapping[str, HourlyRegression]) -> dict[str, pd.Series]:
    """Each method's NMAE in as many folds as the rows have months."""
    errors = {}
    with progress_bar("k-fold validation", len(methods)) as advance:
        for name, method in methods.items():
            errors[name] = rows.nmae_by_fold(method, rows.months)
            advance(1)
    return errors


def fold_figures(
    title: str, errors: Mapping[str, pd.Series], published: Mapping[str, tuple[float, float | None]]
) -> list[Figure]:
    figures = []
    for name, by_fold in errors.items():
        mean, deviation = published.get(name, (None, None))
        figures.append(Figure(title, name, "mean NMAE", float(by_fold.mean()), mean))
        figures.append(Figure(title, name, "deviation", float(by_fold.std(ddof=0)), deviation))
    return figures


def search_figures(
    rows: Rows, name: str, method: HourlyRegression, grid: Grid, thesis: Mapping[str, object]
) -> list[Figure]:
    """The winner of a five-fold grid search, beside the thesis's winner and the worst point."""

    def nmae(point: Mapping[str, object]) -> float:
        return float(rows.nmae_by_fold(method.model_validate(dict(method) | dict(point)), _SEARCH_FOLDS).mean())

    points, errors = grid_points(grid), []
    with progress_bar(f"{name} grid", len(points)) as advance:
        for point in points:
            errors.append(nmae(point))
            advance(1)
    title, best = f"Grid search, {_SEARCH_FOLDS} folds", int(np.argmin(errors))
    found = {"best": (points[best], errors[best]), "the thesis's best": (thesis, nmae(thesis))}
    found["worst"] = points[int(np.argmax(errors))], max(errors)
    return [
        Figure(title, f"{name}, {label}: {_settings(point)}", "NMAE", error) for label, (point, error) in found.items()
    ]


def _settings(point: Mapping[str, object]) -> str:
    return ", ".join(
        f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}" for key, value in point.items()
    )


def _trainer(method: HourlyRegression) -> Train:
    return lambda inputs, targets: method.train(inputs, targets, np.random.default_rng(0))
