"""Default CLIMECV on raw data, beside pyhuge's and scikit-learn's fits on standardised data."""

import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.covariance import EmpiricalCovariance, GraphicalLassoCV, LedoitWolf, log_likelihood
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from houdini_accel.estimators import CLIMECV

from . import measure
from .problems import graph_links, graph_samples


class Case(NamedTuple):
    name: str
    X: np.ndarray
    training: int  # rows
    edges: np.ndarray | None = None  # the true ones, in the upper triangle


class Figures(NamedTuple):
    """How one estimator did on one case, as cells of the three tables."""

    gain: str
    f1: str
    seconds: str


TITLES = Figures(gain="held-out gain", f1="F1 of the edges", seconds="seconds")


class PyhugeCV(EmpiricalCovariance):
    """pyhuge's graphical lasso, at the best of its ten default penalties on five folds."""

    def fit(self, X: np.ndarray) -> "PyhugeCV":
        import pyhuge

        whole, scores = pyhuge.huge(X, method="glasso", verbose=False), 0
        for train, test in KFold(5).split(X):
            path = pyhuge.huge(X[train], whole.lambda_path, method="glasso", verbose=False)
            held_out = (X[test] - X[train].mean(axis=0)) / X[train].std(axis=0)
            scatter = held_out.T @ held_out / len(test)
            scores += np.array([log_likelihood(scatter, one) for one in path.icov])
        self.location_, self.precision_ = X.mean(axis=0), whole.icov[np.argmax(scores)]
        return self


def require_sound(model: CLIMECV, train: np.ndarray, gain: float) -> None:
    """A refit matches the shrunken correlations on its graph, and has to predict."""
    sizes, cells = train.std(axis=0), model.precision_ != 0
    wanted = (np.corrcoef(train.T) + model.ridge_ * np.eye(len(sizes))) / (1 + model.ridge_)
    miss = abs(np.linalg.inv(model.precision_) / np.outer(sizes, sizes) - wanted)[cells].max()
    if not (miss < 1e-3 and gain > 0):
        raise SystemExit(f"wrong answer from {model}: off by {miss:.1e}, with a gain of {gain:.3g}")


def cases(seed: int, data: Path | None) -> Iterator[Case]:
    generator = np.random.default_rng(seed)
    for model in "chain", "band", "random":
        X = graph_samples(np.random.default_rng(seed), model, 2200, 50)
        edges = graph_links(np.random.default_rng(seed), model, 50) != 0
        yield Case(model, X * 10 ** generator.uniform(-1, 1, 50), 200, edges)
    common = generator.standard_normal((2120, 3)) @ generator.uniform(0.5, 1.5, (3, 50))
    yield Case("three factors", common + generator.standard_normal((2120, 50)), 120)
    yield Case("breast cancer", load_breast_cancer().data, 284)
    if data:
        genes = np.log(np.maximum(np.load(data / "golub.npz")["X"], 100))
        yield Case("leukaemia genes", genes[:, np.argsort(-genes.var(axis=0))[:500]], 58)
        returns = np.diff(np.log(np.load(data / "stockdata.npz")["prices"]), axis=0)
        limit = 6 * np.median(abs(returns), axis=0)  # the prices are not adjusted for splits
        yield Case("stock returns", np.clip(returns, -limit, limit), 1000)


def judged(model: object, case: Case, train: np.ndarray, test: np.ndarray) -> Figures:
    """Fit the model and return its figures. The gain is over independent variables."""
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore" if not isinstance(model, CLIMECV) else None):
            model.fit(train)
    except FloatingPointError:
        return Figures(gain="fails", f1="", seconds="")
    seconds, spread = time.perf_counter() - start, train.var(axis=0)
    squares = ((test - train.mean(axis=0)) ** 2).mean(axis=0)
    gain = model.score(test) + (squares / spread + np.log(2 * np.pi * spread)).sum() / 2
    if isinstance(model, CLIMECV):
        require_sound(model, train, gain)
    f1 = ""
    if case.edges is not None and not isinstance(model, LedoitWolf):
        found = np.triu(model.precision_, 1) != 0
        f1 = f"{2 * (found & case.edges).sum() / (found.sum() + case.edges.sum()):.2f}"
    return Figures(gain=f"{gain:.1f}", f1=f1, seconds=f"{float(f'{seconds:.2g}'):g}")


def run(seed: int, quick: bool, data: Path | None = None) -> None:
    ours = [CLIMECV(), CLIMECV(selection="ebic"), CLIMECV(selection="stars", random_state=seed)]
    peers = [*[PyhugeCV()] * bool(find_spec("pyhuge")), GraphicalLassoCV(), LedoitWolf()]
    names = ["CLIMECV", "by EBIC", "by StARS", *(type(peer).__name__ for peer in peers)]
    rows = {}
    for case in cases(seed, data):
        raw = np.split(np.random.default_rng(seed + 1).permutation(case.X), [case.training])
        scaled = [(part - raw[0].mean(axis=0)) / raw[0].std(axis=0) for part in raw]
        with threadpool_limits(1):
            rows[f"{case.name}, {case.X.shape[1]}, {case.training}"] = [
                *(judged(model.set_params(n_jobs=1), case, *raw) for model in ours),
                *(judged(model, case, *scaled) for model in peers),
            ]
        if quick:
            break
    for kind, title in TITLES._asdict().items():
        measure.heading(f"{title}: data, p, n", *names)
        for label, figures in rows.items():
            if any(cells := [getattr(one, kind) for one in figures]):
                measure.row(label, *cells)
