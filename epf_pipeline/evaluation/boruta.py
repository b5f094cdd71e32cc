"""Boruta (Kursa and Rudnicki 2010): finds every input that says more about a target than shuffled inputs do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import MissingDataError

_FEWEST_ROWS = 20
_FEWEST_SHADOWS = 5


@dataclass(frozen=True)
class Selection:
    decisions: pd.Series
    """By input: `confirmed`, `rejected`, or `tentative` if the rounds ran out."""
    importances: pd.DataFrame
    """Z-scores, a row a round and a column an input; NaN once the input is rejected."""
    shadows: pd.DataFrame
    """The `min`, `mean` and `max` Z-score of the shuffled inputs in each round."""

    @property
    def confirmed(self) -> list[str]:
        return list(self.decisions.index[self.decisions == "confirmed"])


def boruta(
    inputs: pd.DataFrame, target: ArrayLike, rounds: int = 100, trees: int = 100, p_value: float = 0.01, seed: int = 0
) -> Selection:
    """In each round, an input scores a hit if a random forest finds it more important than every shuffled input.

    It is decided once its hits are too many or too few for a fair coin, with Bonferroni's correction. Rows with a
    missing value are left out.
    """
    from scipy.stats import binom

    x, y = inputs.to_numpy(float), np.asarray(target, dtype=float)
    if y.shape != (len(x),):
        raise ValueError(f"the target must have a value for each of the {len(x)} rows, not the shape {y.shape}")
    complete = np.isfinite(x).all(axis=1) & np.isfinite(y)
    if complete.sum() < _FEWEST_ROWS:
        raise MissingDataError(f"Boruta needs {_FEWEST_ROWS} rows without a missing value, and has {complete.sum()}.")
    x, y, count, rng = x[complete], y[complete], x.shape[1], np.random.default_rng(seed)

    decisions, hits = np.full(count, "tentative"), np.zeros(count, dtype=int)
    importances, shadows = [], []
    for played in range(1, rounds + 1):
        undecided, kept = decisions == "tentative", np.flatnonzero(decisions != "rejected")
        if not undecided.any():
            break
        shuffled = rng.permuted(x[:, np.resize(kept, max(len(kept), _FEWEST_SHADOWS))], axis=0)
        found, of_shadows = np.split(_z_scores(np.hstack([x[:, kept], shuffled]), y, trees, rng), [len(kept)])
        hits[kept] += found > max(of_shadows.max(), 0)
        decisions[undecided & (binom.sf(hits - 1, played, 0.5) < p_value / count)] = "confirmed"
        decisions[undecided & (binom.cdf(hits, played, 0.5) < p_value / count)] = "rejected"
        importances.append(dict(zip(inputs.columns[kept], found, strict=True)))
        shadows.append({"min": of_shadows.min(), "mean": of_shadows.mean(), "max": of_shadows.max()})
    return Selection(pd.Series(decisions, index=inputs.columns), pd.DataFrame(importances), pd.DataFrame(shadows))


def _z_scores(x: Floats, y: Floats, trees: int, rng: np.random.Generator) -> Floats:
    """By column, how much shuffling it raises a tree's out-of-bag error: the mean over trees by its standard error."""
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(trees, max_features=1 / 3, min_samples_split=6, random_state=rng.integers(2**31))
    forest.fit(x, y)
    columns, losses = np.arange(x.shape[1]), []
    for tree, drawn in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.flatnonzero(np.bincount(drawn, minlength=len(y)) == 0)
        # A copy of the unseen rows for each column, with that column shuffled, and a last one as it is.
        copies = np.repeat(x[None, unseen], len(columns) + 1, axis=0).astype(np.float32)
        copies[columns, :, columns] = x[rng.permutation(unseen)].T
        forecasts = tree.predict(copies.reshape(-1, len(columns)), check_input=False).reshape(len(copies), -1)
        errors = ((forecasts - y[unseen]) ** 2).mean(axis=1)
        losses.append(errors[:-1] - errors[-1])
    standard_error = np.std(losses, axis=0) / np.sqrt(trees)
    return np.mean(losses, axis=0) / np.where(standard_error > 0, standard_error, np.inf)
