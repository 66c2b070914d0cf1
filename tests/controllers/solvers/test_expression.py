import numpy as np
import pytest
from scipy import sparse

from controllers.solvers.model import Model

RNG = np.random.default_rng(0)
ROW, COLUMN, MATRIX = RNG.random(4), RNG.random((3, 1)), RNG.random((5, 12))


def evaluated(operation):
    """An operation on variables, one of them fixed, and the values that they then take."""
    values, model = RNG.random((3, 4)), Model()
    low, high = np.zeros((3, 4)), np.ones((3, 4))
    low[1, 2] = high[1, 2] = values[1, 2]
    return operation(model.variable("x", low, high)).at(values[low < high]), values


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: 2 - x * ROW + COLUMN * x,
        lambda x: ROW - x[1],
        lambda x: x[[2, 0, 2], 1:] - x[0, :-1],
        lambda x: x[:, None] * COLUMN + x,
        lambda x: x[np.eye(3, 4, dtype=bool)],
        lambda x: (x.sum(axis=0) * ROW).sum(axis=0),
        lambda x: (-x).reshape(2, 6).sum(axis=1),
        lambda x: x.reshape(2, 3, 2).sum(axis=1) - x.reshape(2, 2, 3).sum(axis=-1),
        lambda x: x[0] - np.eye(4, dtype=bool),
        lambda x: x[:0] + 1,
    ],
)
def test_expressions_behave_as_arrays(operation):
    result, values = evaluated(operation)
    np.testing.assert_allclose(result, operation(values), strict=True)


def test_grouping_shifting_and_mapping():
    result, x = evaluated(lambda x: x.sum_by_group(np.array([1, 3, 1]), 4))
    np.testing.assert_allclose(result, [0 * ROW, x[0] + x[2], 0 * ROW, x[1]])
    result, x = evaluated(lambda x: x.previous(COLUMN[:, 0]))
    np.testing.assert_allclose(result, np.hstack([COLUMN, x[:, :-1]]))
    result, x = evaluated(lambda x: x.left_multiplied(sparse.csr_array(MATRIX)))
    np.testing.assert_allclose(result, MATRIX @ x.ravel())
