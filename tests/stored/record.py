"""Run as a script under a release, it stores that release's results and what they answered.

python tests/stored/record.py tests/stored/VERSION.pickle
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import houdini_accel as ha
from houdini_accel import estimators

FIELDS = (
    "deltas x y objective objectives status precision graph signal p_values sigma "
    "coef_ intercept_ precision_ covariance_ graph_ alpha_ alphas_ ridge_ threshold_"
)


def target_of(model, y):
    return y > 0 if "Discriminant" in type(model).__name__ else y


def answers(result, X, y):
    found = {name: getattr(result, name) for name in FIELDS.split() if hasattr(result, name)}
    for name in "predict", "predict_proba", "decision_function", "mahalanobis":
        if hasattr(result, name):
            found[name] = getattr(result, name)(X)
    if hasattr(result, "score"):
        found["score"] = result.score(X, target_of(result, y))
    if isinstance(result, ha.Path):
        found |= {"at": result.at(result.deltas[:2].mean()).x, "verify": result.verify()}
    if hasattr(result, "solve_constrained"):
        found["solved"] = result.solve_constrained(X[1], -0.1, 0.1).x
    if isinstance(result, ha.GramOperator):
        found["product"] = result @ X[0]
    return {name: np.array(value, float) for name, value in found.items()}


def results(X, y):
    gram = ha.GramOperator(scipy.sparse.csr_array(X), center=True, scale=True, ridge=0.1)
    made = {
        "path": ha.solve_path(X.T, X[0], weights=1 + np.arange(len(X)) % 2),
        "infeasible path": ha.solve_path(scipy.sparse.csr_array(X), y),
        "grid": ha.solve(X.T, X[:2].T, [0.5, 0.1]),
        "gram": gram,
        "gram path": ha.solve_path(gram, X[0]),
        "precision": ha.clime(gram, [0.3, 0.1], positive_definite=True),
        "dequantized": ha.dequantize(X.T, X[0].round(), 1.0),
    }
    for name in estimators.__all__:
        model = getattr(estimators, name)(**{"cv": 3} if "CV" in name else {"alpha": 0.1})
        made[name] = model.fit(X, target_of(model, y))
    if hasattr(ha, "edge_tests"):
        made |= {"edge tests": ha.edge_tests(X), "coefficient tests": ha.coefficient_tests(X, y)}
    if hasattr(ha, "difference_tests"):
        made["difference tests"] = ha.difference_tests(X[:15], X[15:])
        made["stack"] = ha.clime(X.reshape(2, 20, 5), 0.1, from_data=True)
    if hasattr(ha, "Solver"):
        solver = ha.Solver(X.T, bounds=(-0.1, 0.3))
        made |= {"solver": solver, "boxed": solver.solve_constrained(X[0], -0.1, 0.1)}
        made["started"] = ha.solve(X.T, X[:2].T + 0.01, [0.5, 0.1], start=made["grid"])
    return made


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    X = generator.standard_normal((40, 5)).cumsum(axis=1) * [1, 3, 0.5, 2, 1]
    y = X[:, 1] - 4 * X[:, 2] + generator.standard_normal(40)
    stored = {key: (pickle.dumps(one), answers(one, X, y)) for key, one in results(X, y).items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps((X, y, stored)))
