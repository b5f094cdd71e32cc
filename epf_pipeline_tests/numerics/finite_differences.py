import numpy as np


def slopes(loss, parameters, step=1e-6):
    """Central differences of `loss()` by each element of the array `parameters`, which `loss` reads."""
    found = np.empty(parameters.shape)
    for index in np.ndindex(parameters.shape):
        kept = parameters[index]
        parameters[index] = kept + step
        above = loss()
        parameters[index] = kept - step
        found[index] = (above - loss()) / (2 * step)
        parameters[index] = kept
    return found
