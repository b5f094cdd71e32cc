"""The neuro-fuzzy models of the New England paper (Energies 2020, 13, 1209), one for each hour of the day."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.methods.interface import Entry
from epf_pipeline.methods.papers.model_per_hour import HourByHour, training_schedule
from epf_pipeline.numerics import fuzzy_rules
from epf_pipeline.numerics.fuzzy_rules import SMALLEST_SPREAD, Rules, firing_strengths, infer, with_constant
from epf_pipeline.numerics.recursive_least_squares import take_in

Fuzziness = Annotated[float, Field(ge=1.1, le=3)]
"""The exponent of fuzzy c-means. Lower it if clusters merge, as they do among many unrelated inputs."""


class GradientTrained(HourByHour):
    rules: int = Field(default=20, ge=1, le=200)
    epochs: int = Field(default=30, ge=1, le=10_000)
    learning_rate: float = Field(default=0.15, gt=0, le=1)
    overlap: float = Field(default=2.0, gt=0, le=100)
    """Multiplies the spreads with which training starts."""

    def spreads(self, widths: Floats) -> Floats:
        """Equal left and right spreads. Each further hour in a model adds to the distances, and so to the spreads."""
        return np.stack([np.maximum(self.overlap * np.sqrt(self.hours_per_model) * widths, SMALLEST_SPREAD)] * 2)


class Afls(GradientTrained):
    """Adaptive fuzzy logic system: symmetric memberships, no clustering, a centre-average output."""

    rules: int = Field(default=25, ge=1, le=200)

    @property
    def symmetric(self) -> bool:
        return True

    def premises(self, inputs: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The first centres and widths, (inputs, rules)."""
        return fuzzy_rules.sampled_centres(inputs, self.rules, rng), np.outer(inputs.std(axis=0), np.ones(self.rules))

    def fit_rows(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> Rules:
        centres, widths = self.premises(inputs, rng)
        rules = Rules(centres, self.spreads(widths), np.zeros((targets.shape[1], 1, self.rules)))
        firing = firing_strengths(rules, inputs)
        rules.consequents[:, 0] = targets.T @ firing / firing.sum(axis=0)
        for order, rate in training_schedule(len(inputs), self.epochs, self.learning_rate, rng):
            self._descend(rules, inputs, targets, order, rate)
        return rules

    def update_rows(self, model: Rules, inputs: Floats, targets: Floats) -> None:
        self._descend(model, inputs, targets, np.arange(len(inputs)), self.learning_rate)

    def predict_rows(self, model: Rules, inputs: Floats) -> Floats:
        return infer(model, inputs)

    def _descend(self, rules: Rules, inputs: Floats, targets: Floats, order: np.ndarray, rate: float) -> None:
        fuzzy_rules.descend(rules, inputs, targets, order, rate / self.hours_per_model, rate, self.symmetric)


class AgfinnCentreAverage(Afls):
    """Asymmetric Gaussian fuzzy inference network with constant consequents, all trained by gradient descent."""

    rules: int = Field(default=20, ge=1, le=200)
    fuzziness: Fuzziness = 2.0
    outputs: Literal[1, 2, 3, 4, 6, 8, 12, 24] = 1
    """How many neighbouring hours share one model, which then reads the inputs of them all."""

    @property
    def hours_per_model(self) -> int:
        return self.outputs

    @property
    def symmetric(self) -> bool:
        return False

    def premises(self, inputs: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return fuzzy_rules.fuzzy_c_means(inputs, self.rules, self.fuzziness, rng)


@dataclass
class TrackedRules:
    rules: Rules
    covariance: Floats
    """Of the flattened consequents, for recursive least squares."""


class AgfinnTsk(GradientTrained):
    """AGFINN with linear consequents. An epoch is recursive least squares on them, then descent on the premises."""

    epochs: int = Field(default=10, ge=1, le=10_000)
    fuzziness: Fuzziness = 2.0
    prior_variance: float = Field(default=1.0, gt=0, le=1e8)
    """Recursive least squares starts from P = this x I. The smaller, the nearer each rule stays to one linear fit."""
    forgetting: float = Field(default=1.0, ge=0.99, le=1)

    def fit_rows(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> TrackedRules:
        centres, widths = fuzzy_rules.fuzzy_c_means(inputs, self.rules, self.fuzziness, rng)
        linear = _linear_consequents(inputs, targets, self.rules)
        model = TrackedRules(Rules(centres, self.spreads(widths), linear.copy()), np.empty(0))
        for epoch in range(self.epochs + 1):
            if epoch:
                fuzzy_rules.descend(model.rules, inputs, targets, rng.permutation(len(inputs)), self.learning_rate, 0.0)
            model.rules.consequents[:] = linear
            model.covariance = self.prior_variance * np.eye(linear.size)
            self.update_rows(model, inputs, targets)
        return model

    def update_rows(self, model: TrackedRules, inputs: Floats, targets: Floats) -> None:
        regressors = fuzzy_rules.regressors(model.rules, inputs)
        take_in(model.rules.consequents.ravel(), model.covariance, regressors, targets.ravel(), self.forgetting)

    def predict_rows(self, model: TrackedRules, inputs: Floats) -> Floats:
        return infer(model.rules, inputs)


class Anfis(HourByHour):
    """Jang's ANFIS: two memberships an input, a rule for every combination of them, and hybrid learning."""

    epochs: int = Field(default=5, ge=1, le=10_000)
    step_size: float = Field(default=0.05, gt=0, le=1)
    """The length of an epoch's step in the centres and spreads."""
    prior_variance: float = Field(default=1.0, gt=0, le=1e8)
    """The inverse of the ridge penalty that keeps each rule near one linear fit."""
    update_rate: float = Field(default=0.15, ge=0, le=1)
    """Between fits, the consequents take up this share of each new day's error."""

    @model_validator(mode="after")
    def _grid_is_affordable(self) -> Self:
        if len(self.day_lags) + self.earlier_hours + self.use_load > 10:
            raise ValueError("each input doubles the rules: keep day_lags, earlier_hours and the load to 10 in all")
        return self

    def fit_rows(self, inputs: Floats, targets: Floats, rng: np.random.Generator) -> Rules:
        count = inputs.shape[1]
        # The two memberships sit at the ends of the range and cross at one half.
        memberships = np.stack([np.tile([-1.0, 1.0], (count, 1)), np.full((count, 2), 1 / np.sqrt(2 * np.log(2)))])
        linear = _linear_consequents(inputs, targets, 2**count)
        for epoch in range(self.epochs + 1):
            rules = grid_rules(memberships, linear.copy())
            self._solve_consequents(rules, inputs, targets)
            if epoch < self.epochs:
                slope = grid_gradient(rules, inputs, targets)
                memberships -= self.step_size * slope / max(float(np.linalg.norm(slope)), 1e-9)
                memberships[1] = np.maximum(memberships[1], SMALLEST_SPREAD)
        return rules

    def _solve_consequents(self, rules: Rules, inputs: Floats, targets: Floats) -> None:
        """Ridge regression in its dual form, as seven inputs give 1,024 consequents: more than there are days."""
        from scipy.linalg import cho_factor, cho_solve

        firing, terms = firing_strengths(rules, inputs), with_constant(inputs)
        kernel = (firing @ firing.T) * (terms @ terms.T)
        kernel[np.diag_indices_from(kernel)] += 1 / self.prior_variance
        residuals = targets[:, 0] - ((terms @ rules.consequents[0]) * firing).sum(axis=1)
        dual = cho_solve(cho_factor(kernel.T, overwrite_a=True, check_finite=False), residuals, check_finite=False)
        rules.consequents[0] += (terms * dual[:, None]).T @ firing

    def update_rows(self, model: Rules, inputs: Floats, targets: Floats) -> None:
        consequents = model.consequents.ravel()
        for phi, target in zip(fuzzy_rules.regressors(model, inputs), targets[:, 0], strict=True):
            consequents += self.update_rate * (target - phi @ consequents) * phi / (phi @ phi)  # normalised LMS

    def predict_rows(self, model: Rules, inputs: Floats) -> Floats:
        return infer(model, inputs)


def grid_rules(memberships: Floats, consequents: Floats) -> Rules:
    """The rules of a full grid. `memberships` is (2, inputs, 2): each input's two centres, then its spreads."""
    centres, spreads = (np.take_along_axis(part, _grid(len(part)), axis=1) for part in memberships)
    return Rules(centres, np.stack([spreads, spreads]), consequents)


def grid_gradient(rules: Rules, inputs: Floats, targets: Floats) -> Floats:
    """Shaped like `memberships`: each collects the gradients of all the rules that share it."""
    by_rule = fuzzy_rules.gradient(rules, inputs, targets)
    uses = _grid(inputs.shape[1])[:, :, None] == np.arange(2)
    return np.einsum("pir,irm->pim", np.stack([by_rule.centres, by_rule.spreads.sum(axis=0)]), uses)


def _grid(inputs: int) -> np.ndarray:
    """(inputs, 2 ** inputs): which of an input's two memberships each rule uses."""
    return np.arange(2**inputs) >> np.arange(inputs)[:, None] & 1


def _linear_consequents(inputs: Floats, targets: Floats, rules: int) -> Floats:
    """One linear fit, as the consequent of every rule. The slight ridge is for short or constant histories."""
    terms = with_constant(inputs)
    coefficients = np.linalg.solve(terms.T @ terms + 0.1 * np.eye(terms.shape[1]), terms.T @ targets)
    return np.repeat(coefficients.T[:, :, None], rules, axis=2)


METHODS = {
    "agfinn_tsk": Entry(
        AgfinnTsk(),
        "Fuzzy network per hour with asymmetric memberships and linear rules: the New England paper's best.",
    ),
    "agfinn_ca": Entry(AgfinnCentreAverage(), "The same fuzzy network with constant rules, for one hour or several."),
    "afls": Entry(Afls(), "Plain adaptive fuzzy system per hour: a yardstick of the New England paper."),
    "anfis": Entry(Anfis(), "ANFIS per hour, on a full grid of rules: a yardstick of the New England paper."),
}
