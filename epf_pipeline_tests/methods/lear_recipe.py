"""The published LEAR recipe, step by step on scikit-learn: the slow twin of `methods.lear`, and its speed baseline."""

import warnings

import numpy as np
from scipy.stats import median_abs_deviation
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, lars_path


def recipe_penalty(x, y):
    """scikit-learn's alpha at the knot of the whole path, on centred columns of unit norm, with the least AIC."""
    x, y = x - x.mean(axis=0), y - y.mean()
    x = x / np.linalg.norm(x, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the far end of a path, where columns outnumber rows
        alphas, _, path = lars_path(x, y, Gram="auto", method="lasso", max_iter=2500)
    rss = ((y[:, None] - x @ path) ** 2).sum(axis=0)
    return alphas[np.argmin(rss / y.var() + 2 * (np.abs(path) > 1e-12).sum(axis=0))]


def recipe_forecast(history, tolerance=1e-4, iterations=2500):
    """The 24 prices of `history.day`. The defaults are the published ones, with which descent may stop early."""
    days = range(7, len(history) + 1)
    series = [(history.prices, (1, 2, 3, 7))] + [(grid, (0, 1, 7)) for grid in history.inputs.values()]
    x = np.array([np.concatenate([grid[day - lag] for grid, lags in series for lag in lags]) for day in days])
    x = np.arcsinh((x - np.median(x[:-1], axis=0)) / median_abs_deviation(x[:-1], scale="normal"))
    x = np.hstack([x, np.eye(7)[history.weekday[7:]]])
    prices = history.prices[7:]
    median, spread = np.median(prices, axis=0), median_abs_deviation(prices, scale="normal")

    scaled = []
    for y in np.arcsinh((prices - median) / spread).T:
        lasso = Lasso(alpha=recipe_penalty(x[:-1], y), tol=tolerance, max_iter=iterations)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            scaled.append(lasso.fit(x[:-1], y).predict(x[-1:])[0])
    return median + spread * np.sinh(scaled)
