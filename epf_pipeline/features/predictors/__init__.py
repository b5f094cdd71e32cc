"""The predictors that the ensemble's members share, a module for each subject.

A constant that is marked "tuned" has no exact reason. It belongs to the set of predictors that did best on the
validation days in docs/accuracy.md, and was not always varied by itself.
A bare factor such as the 2 in `2 * np.log(scale)` only brings a column to about unit spread.
Changing any of them changes forecasts, so raise `OnPredictors.version` with it.
"""
