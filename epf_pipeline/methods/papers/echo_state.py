"""Leaky echo state networks that take one step a day: fixed random reservoirs, and a ridge readout on each."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
from pydantic import Field

from epf_pipeline.arrays import Floats
from epf_pipeline.features.day_and_week import DayAndWeek, Scaling, day_and_week
from epf_pipeline.features.history import History
from epf_pipeline.methods.interface import Entry, Method, Retrain

_FORGOTTEN = 1e-4
"""The share of its starting state that a reservoir may still hold when it is read."""


@dataclass(frozen=True)
class Reservoirs:
    """`r` reservoirs of `n` units, before the scaling of their weights."""

    recurrent: Floats
    """(r, n, n), each of spectral radius 1."""
    incoming: Floats
    """(r, n, 49), within +-1. The last column is the bias."""


@dataclass(frozen=True)
class Readout:
    weights: Floats
    """(r, n, 24)"""
    intercept: Floats
    """(r, 1, 24)"""
    seen: tuple[float, float]
    """The least and the greatest target."""

    def __call__(self, states: Floats) -> Floats:
        """(days, 24) from (r, days, n): the mean over the reservoirs."""
        return np.asarray((states @ self.weights + self.intercept).mean(axis=0))


@dataclass
class Network:
    reservoirs: Reservoirs
    states: Floats
    """(r, m + 1, n): the calibration window, then `day`."""
    readout: Readout
    day: date


def ridge_readout(states: Floats, targets: Floats, ridge: float) -> Readout:
    """W = (X'X + ridge I)^-1 X'Y on centred states, or the same as X'(XX' + ridge I)^-1 Y where that is smaller."""
    from scipy.linalg import cho_factor, cho_solve

    def solved(gram: Floats, right: Floats) -> Floats:
        gram.flat[:: len(gram) + 1] += ridge
        return np.asarray(
            cho_solve(cho_factor(gram.T, overwrite_a=True, check_finite=False), right, check_finite=False)
        )

    mean_state, mean_target = states.mean(axis=1, keepdims=True), targets.mean(axis=0)
    y = targets - mean_target
    tall = states.shape[1] >= states.shape[2]
    weights = np.stack([solved(x.T @ x, x.T @ y) if tall else x.T @ solved(x @ x.T, y) for x in states - mean_state])
    return Readout(weights, mean_target - mean_state @ weights, (targets.min(), targets.max()))


class EchoState(Method):
    """New reservoirs are drawn at each anchor. The readout is refitted every day, on the whole window."""

    predicts_from_history = True

    retrain: Retrain = "quarterly"
    window: int = Field(default=365, ge=28, description="Days of the calibration window.")
    size: int = Field(default=200, ge=10, le=2000, description="Units of a reservoir.")
    spectral_radius: float = Field(default=0.5, ge=0, lt=1)
    leak: float = Field(default=1.0, ge=0.001, le=1, description="The share of the state that a day replaces.")
    ridge: float = Field(default=0.1, ge=1e-6, description="Penalty on the readout.")
    input_scale: float = Field(default=0.01, gt=0, le=100, description="The largest input weight.")
    connectivity: float = Field(default=0.2, gt=0, le=1, description="The share of recurrent weights that is not 0.")
    reservoirs: int = Field(default=5, ge=1, le=50, description="How many networks are averaged.")
    scaling: Scaling = "last_week"

    @property
    def memory(self) -> int:
        return self.window

    @property
    def min_days(self) -> int:
        return 28

    def fit(self, history: History, rng: np.random.Generator) -> Network:
        reservoirs, days = self.draw(rng), day_and_week(history, self.scaling)
        states = self.states(reservoirs, days.inputs)
        return Network(reservoirs, states, self._readout(states, days), history.day)

    def update(self, model: Network, history: History) -> Network:
        days = day_and_week(history, self.scaling)
        today = self.states(model.reservoirs, days.inputs[-1:], start=model.states[:, -1])
        model.states = np.concatenate([model.states[:, -len(days.targets) :], today], axis=1)
        model.readout, model.day = self._readout(model.states, days), history.day
        return model

    def predict(self, model: Network, history: History) -> Floats:
        if model.day == history.day:
            days, states = day_and_week(history, self.scaling, rows=1), model.states
        else:
            # The states end before this day in a static model and in an outlook. By the echo state property, the
            # last days give today's anew.
            decay = max(1 - self.leak + self.leak * self.spectral_radius, _FORGOTTEN)
            days = day_and_week(history, self.scaling, rows=math.ceil(math.log(_FORGOTTEN) / math.log(decay)) + 1)
            states = self.states(model.reservoirs, days.inputs)
        outputs = model.readout(states[:, -1:])
        # Undoing asinh would grow an extrapolation exponentially.
        return days.prices(outputs if self.scaling == "none" else np.clip(outputs, *model.readout.seen))[0]

    def draw(self, rng: np.random.Generator) -> Reservoirs:
        shape = (self.reservoirs, self.size, self.size)
        recurrent = rng.uniform(-1, 1, shape) * (rng.random(shape) < self.connectivity)
        radius = np.abs(np.linalg.eigvals(recurrent)).max(axis=1)
        # A very sparse draw can have no cycle, and so no radius to divide by.
        recurrent /= np.where(radius > 1e-3, radius, 1)[:, None, None]
        return Reservoirs(recurrent, rng.uniform(-1, 1, (self.reservoirs, self.size, 49)))

    def states(self, reservoirs: Reservoirs, inputs: Floats, start: Floats | None = None) -> Floats:
        """(r, days, n) from (days, 48): x[d] = (1 - leak) x[d-1] + leak tanh(W_in u[d] + W x[d-1])."""
        drive = self.input_scale * np.column_stack([inputs, np.ones(len(inputs))]) @ reservoirs.incoming.mT
        states = np.empty_like(drive)
        # One reservoir at a time, so that its weights stay in the processor's cache.
        for r, recurrent in enumerate(reservoirs.recurrent):
            x = np.zeros(len(recurrent)) if start is None else start[r]
            for day, driven in enumerate(drive[r]):
                x = (1 - self.leak) * x + self.leak * np.tanh(driven + self.spectral_radius * (recurrent @ x))
                states[r, day] = x
        return states

    def _readout(self, states: Floats, days: DayAndWeek) -> Readout:
        rows = np.flatnonzero(days.trains)
        return ridge_readout(states[:, rows], days.targets[rows], self.ridge)


METHODS = {
    "esn": Entry(EchoState(), "Echo state network on yesterday and last week; its readout is refitted daily."),
    "esn_static": Entry(EchoState(retrain="static"), "esn, fitted once on the market's first year."),
}
