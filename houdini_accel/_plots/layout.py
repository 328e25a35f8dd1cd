"""Orders and places the variables of a graph so that its structure shows."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.optimize import minimize
from scipy.sparse import csr_array, diags_array, eye_array, triu
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform

#: Up to this many variables, a picture has room for their names.
NAMED_VARIABLES = 40
#: Two variables are alike if random walks of this many steps from them end alike.
DIFFUSION_STEPS = 4
#: Beyond this many variables, the best order of a tree's leaves takes minutes.
OPTIMALLY_ORDERED = 1500
#: The distances between pairs that a layout may work out, which takes a few seconds.
PAIR_STEPS = 4e8


def _diffused(weights: csr_array) -> np.ndarray:
    """Return where a lazy random walk from each variable ends, as rows of unit length."""
    strengths = weights.sum(axis=1)
    units = diags_array(np.where(strengths > 0, strengths, 1) ** -0.5)
    step, ends = eye_array(len(strengths)) + units @ weights @ units, np.eye(len(strengths))
    for _ in range(DIFFUSION_STEPS):
        ends = step @ ends
    return ends / np.linalg.norm(ends, axis=1, keepdims=True)


def clustered_order(weights: csr_array) -> np.ndarray:
    """Return an order with connected parts by falling size, and close variables side by side."""
    parts = connected_components(weights)[1]
    orders = []
    for part in np.argsort(-np.bincount(parts), kind="stable"):
        members = np.flatnonzero(parts == part)
        if len(members) > 2:
            spreads = _diffused(weights[members][:, members])
            distances = squareform(np.maximum(1 - spreads @ spreads.T, 0), checks=False)
            tree = linkage(distances, "average", optimal_ordering=len(members) <= OPTIMALLY_ORDERED)
            leaves = leaves_list(tree)
            members = members[leaves if leaves[0] < leaves[-1] else leaves[::-1]]
        orders.append(members)
    return np.concatenate(orders)


def positions(weights: csr_array, order: np.ndarray) -> np.ndarray:
    """Return a point in the unit disc for each variable. Those without edges ring the others."""
    is_linked = weights.sum(axis=1)[order] > 0
    linked, lone, points = order[is_linked], order[~is_linked], np.zeros((len(order), 2))
    if len(linked):
        points[linked] = _embedded(weights[linked][:, linked])
    points[lone] = 1.12 * _circle(len(lone))
    return points


def _circle(count: int) -> np.ndarray:
    """Return so many points, evenly spaced on the unit circle."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _embedded(weights: csr_array) -> np.ndarray:
    """Return points that minimise the objective of t-SNE, with the edges as the neighbours."""
    size, shares = weights.shape[0], diags_array(1 / weights.sum(axis=1)) @ weights
    edges = triu(shares + shares.T, 1, format="coo")
    pull = edges.data / edges.data.sum()

    def energy(flat: np.ndarray, attraction: float) -> tuple[float, np.ndarray]:
        points = flat.reshape(size, 2)
        squares = (points**2).sum(axis=1)
        kernel = 1 / (1 + squares[:, None] + squares - 2 * points @ points.T)
        total, spans = kernel.sum(), points[edges.row] - points[edges.col]
        stretch, kernel = 1 + (spans**2).sum(axis=1), kernel**2
        forces = 4 / total * (kernel @ points - kernel.sum(axis=1)[:, None] * points)
        tension = 2 * attraction * (pull / stretch)[:, None] * spans
        np.add.at(forces, edges.row, tension)
        np.add.at(forces, edges.col, -tension)
        # Gravity keeps the parts of a graph from drifting apart.
        gravity = 0.3 / size**2
        value = attraction * pull @ np.log(stretch) + np.log(total) + gravity * squares.sum()
        return value, (forces + 2 * gravity * points).ravel()

    flat = (_circle(size) + 0.05 * np.random.default_rng(0).standard_normal((size, 2))).ravel()
    options = {"maxiter": int(np.clip(PAIR_STEPS / 2 / size**2, 20, 200))}
    for attraction in 2.0, 1.0:  # a strong pull first lets the clusters find each other
        flat = minimize(energy, flat, attraction, "L-BFGS-B", jac=True, options=options).x
        flat = flat * max(1, 0.3 / flat.std()) if flat.std() else _circle(size).ravel()
    points = flat.reshape(size, 2) - flat.reshape(size, 2).mean(axis=0)
    return _separated(points / np.linalg.norm(points, axis=1).max())


def _separated(points: np.ndarray) -> np.ndarray:
    """Return the points pushed apart where they would hide each other, or each other's names."""
    room = min(0.3, (1.3 if len(points) <= NAMED_VARIABLES else 0.8) / len(points) ** 0.5)
    for _ in range(30):
        near = KDTree(points).query_pairs(room, output_type="ndarray").T
        spans = points[near[0]] - points[near[1]]
        pushes = spans * (room / (np.linalg.norm(spans, axis=1, keepdims=True) + 1e-9) - 1) / 3
        np.add.at(points, near[0], pushes)
        np.add.at(points, near[1], -pushes)
    return points / np.linalg.norm(points, axis=1).max()
