"""The solvers of svr and mlp beside scikit-learn's, on made-up rows: CPU seconds for one fit, and its error.

python benchmarks/hourly_regressors.py
"""

import time
import warnings

import numpy as np
from sklearn.neural_network import MLPRegressor
from sklearn.svm import LinearSVR
from threadpoolctl import threadpool_limits

from epf_pipeline.methods.papers.pooled_hours import Plane
from epf_pipeline.numerics.compiled_perceptron import ReluNetwork
from epf_pipeline.numerics.support_vectors import support_vector_plane

EPOCHS = 20


def our_svr(x, y):
    return Plane(*support_vector_plane(x, y, 9.526, 0))


def their_svr(x, y):
    """At its default tolerance, liblinear stops visibly short of the optimum."""
    return LinearSVR(C=9.526, tol=1e-6, max_iter=10_000, random_state=0).fit(x, y).predict


def our_mlp(x, y):
    network = ReluNetwork.drawn((x.shape[1], 32, 16, 8, 1), np.random.default_rng(0))
    network.train(x, y, EPOCHS, batch_size=16, rate=1e-3)
    return network


def their_mlp(x, y):
    return (
        MLPRegressor(hidden_layer_sizes=(32, 16, 8), batch_size=16, max_iter=EPOCHS, random_state=0).fit(x, y).predict
    )


def main():
    rng = np.random.default_rng(0)
    lagged = rng.uniform(-0.5, 0.5, (90 * 24, 7))
    prices = lagged, lagged @ rng.normal(0, 10, 7) + 4 * rng.standard_t(3, len(lagged))
    sun = np.maximum(0, rng.uniform(-1, 1, 970 * 24))
    weather = np.column_stack([sun, rng.random(len(sun))])
    plant = weather - weather.mean(axis=0), 50 * sun * rng.normal(1, 0.1, len(sun))
    our_mlp(*prices)  # compiles

    print(f"{'fit':<34}{'seconds':>9}{'MAE':>8}{'scikit-learn':>14}{'MAE':>8}")
    for name, (x, y), fits in (
        ("svr, 90 days of prices", prices, (our_svr, their_svr)),
        ("svr, 970 days of a plant", plant, (our_svr, their_svr)),
        (f"mlp, 90 days of prices, {EPOCHS} epochs", prices, (our_mlp, their_mlp)),
    ):
        line = f"{name:<34}"
        for fit, width in zip(fits, (9, 14), strict=True):
            started = time.process_time()
            model = fit(x, y)
            line += f"{time.process_time() - started:>{width}.3f}{np.abs(model(x) - y).mean():>8.3f}"
        print(line)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
