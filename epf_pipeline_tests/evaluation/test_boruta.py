import numpy as np
import pandas as pd
import pytest

from epf_pipeline.errors import MissingDataError
from epf_pipeline.evaluation.boruta import boruta


def noise(columns, rows=300):
    return pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (rows, len(columns))), columns=columns)


def test_planted_inputs_are_confirmed_and_noise_is_rejected():
    inputs = noise(["linear", "squared", "copy", "noise 1", "noise 2", "noise 3", "constant", "error"])
    error = inputs.pop("error")
    inputs["copy"], inputs["constant"] = inputs["linear"] + 0.2 * inputs["copy"], 1.0
    target = inputs["linear"] + 2 * inputs["squared"] ** 2 + 0.2 * error
    inputs.loc[5, "linear"] = target[9] = np.nan

    selection = boruta(inputs, target, trees=30)

    assert selection.confirmed == ["linear", "squared", "copy"]
    assert (selection.decisions.drop(selection.confirmed) == "rejected").all()
    assert selection.importances["squared"].min() > selection.shadows["max"].max()


def test_nothing_is_confirmed_for_a_target_of_noise():
    inputs = noise(list("abcde"), rows=150)
    target = inputs.pop("e")
    assert boruta(inputs, target, rounds=20, trees=20).confirmed == []


def test_too_few_rounds_decide_nothing_and_bad_tables_are_refused():
    inputs = noise(["a", "b"], rows=40)
    assert (boruta(inputs, inputs["a"], rounds=3, trees=10).decisions == "tentative").all()
    with pytest.raises(MissingDataError, match="has 10"):
        boruta(inputs[:10], inputs["a"][:10])
    with pytest.raises(ValueError, match="each of the 40 rows"):
        boruta(inputs, inputs["a"][:10])
