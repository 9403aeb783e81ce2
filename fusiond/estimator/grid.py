"""The `grid` method: Zandi and Mathar's heuristic, with the repairs listed in docs/method.md.

Each pass lays grids, solves the sparse QP for every count ν, clusters its largest entries into ν
transmitters, and takes damped linearised steps from there. The next grids lie round the best fit.
"""

from collections.abc import Iterator

import numpy as np
import osqp
from scipy import sparse
from sklearn.cluster import KMeans

from fusiond.arrays import Floats
from fusiond.estimator.kernels import memory as at
from fusiond.estimator.kernels.model import link_level
from fusiond.estimator.kernels.search import REFINE, SUSPECT, search
from fusiond.estimator.posing import Posed

FIRST_GRID, SUB_GRID = 9, 5  # points along a side; the second is the paper's G
MOST_PASSES = 20  # the paper's I1 + I2
FRESH_ALPHAS = (4.0, 3.0, 5.0, 2.0, 3.5, 4.5)  # one for every third pass
# Of a reading. A grid point that is louder still is ruled out as surely, and slows the QP.
LOUDEST_LINK = 30.0


def search_grids(posed: Posed, start_count: int) -> int:
    """Files the fits in the problem's memory, and returns the best one's count, or -1."""
    work, given = posed.work, posed.work.given[0]
    best = search(work, start_count, REFINE) if start_count >= 0 else -1
    point = (
        work.vectors[at.POINT, : at.SHARED + 3 * best].copy() if best >= 0 else _first_point(posed)
    )
    if given["fewest"] == 0:
        work.vectors[at.POINT, : at.SHARED] = point[: at.SHARED]
        best = search(work, 0, REFINE)
    counts = range(max(given["fewest"], 1), given["most"] + 1)

    # A warm start that holds up needs one pass. A cold one ends when two bring nothing.
    best_evidence, idle = (
        (work.counts[best]["log_evidence"], 1) if start_count >= 0 <= best else (-np.inf, 0)
    )
    for number in range(MOST_PASSES if counts else 0):
        if number % 3 == 2 and work.state[0]["strain"] > SUSPECT:
            # The path loss of a bad fit would mislead the QP again.
            point = _first_point(posed, FRESH_ALPHAS[number // 3])
        places, level = _grids(posed, point, number)
        for start in _starts(posed, point[: at.SHARED], places, level, counts):
            work.vectors[at.POINT, : len(start)] = start
            best = search(work, (len(start) - at.SHARED) // 3, REFINE)
        if best < 0:
            continue
        point = work.vectors[at.POINT, : at.SHARED + 3 * best].copy()
        evidence = work.counts[best]["log_evidence"]
        best_evidence, idle = evidence, idle + 1 if evidence < best_evidence + 1 else 0
        if idle >= 2 and work.state[0]["strain"] < SUSPECT:
            break
    return best


def _first_point(posed: Posed, alpha: float = 2.0) -> Floats:
    """β = 1 and no transmitter yet. The paper starts from α = 2."""
    quietest = posed.work.sensors[at.READING, len(posed.order) - 1]
    unknowns = posed.work.unknowns[: at.SHARED]
    return np.asarray(np.clip([alpha, 0.0, 0.0, quietest], unknowns["low"], unknowns["high"]))


def _square(side: int, half_width: float, half_height: float) -> Floats:
    steps = np.linspace(-1, 1, side)
    return np.array([(x * half_width, y * half_height) for x in steps for y in steps])


def _grids(posed: Posed, point: Floats, number: int) -> tuple[Floats, float]:
    """Places (M, 2) round the point's transmitters and over the area, and a level for them."""
    transmitters = point[at.SHARED :].reshape(-1, 3)
    # The paper's sub-grid is half as wide as the area. A pass that repeats it finds nothing new.
    reach = 0.25 * 0.75 ** (number % 4)
    grids = [transmitter[:2] + _square(SUB_GRID, reach, reach) for transmitter in transmitters]
    x, y = posed.work.unknowns[at.SHARED : at.SHARED + 2]
    if number > 0 or not grids:
        side = FIRST_GRID + number % 5
        grids.append(_square(side, x["width"] / 2, y["width"] / 2) * (1 - 1 / side))
    places = np.unique(
        np.clip(np.vstack(grids), (x["low"], y["low"]), (x["high"], y["high"])), axis=0
    )
    if len(transmitters):
        level = np.median(transmitters[:, at.LEVEL])
    else:  # such that the loudest sensors could have a transmitter among their nearest points
        links = _links(posed, point, places)
        level = np.median(
            posed.work.sensors[at.READING, : len(links)] - np.quantile(links, 0.75, axis=1)
        )
    return places, float(level)


def _links(posed: Posed, shared: Floats, places: Floats) -> Floats:
    """(K, M): the level at each sensor of a transmitter of level 0 at each place."""
    sensors = posed.work.sensors[: at.HEIGHT + 1, : len(posed.order), None]
    offsets = sensors - np.vstack([places.T, np.zeros(len(places))])[:, None, :]
    distances = np.maximum(np.linalg.norm(offsets, axis=0), 1e-3)
    level = link_level(
        posed.units, 0.0, shared[at.ALPHA], shared[at.ATTENUATION], distances, np.log(distances)
    )
    return np.asarray(level)


def _starts(
    posed: Posed, shared: Floats, places: Floats, level: float, counts: range
) -> Iterator[Floats]:
    """For each ν: minimises ‖r − Φ·s‖² with 0 ≤ s ≤ 1 and Σ s = ν, then clusters and averages."""
    sensors, size = posed.work.sensors[:, : len(posed.order)], len(places)
    # Each row is divided by its reading, or the loudest sensor would be the only one that counts.
    relative = _links(posed, shared, places) + level - sensors[at.READING, :, None]
    sensing = np.exp(np.clip(relative, -50, np.log(LOUDEST_LINK)))
    wanted = np.ones(len(sensing))
    if posed.work.given[0]["has_floor"]:
        floors = sensors[at.OWN_FLOOR] + sensors[at.SHARES_FLOOR] * shared[at.FLOOR]
        wanted -= np.exp(np.minimum(floors - sensors[at.READING], 0))

    # The paper's pre-processing, Ψ = orth(Φᵀ)ᵀ·Φ⁺, which makes the rows orthonormal.
    left, singular, sensing = np.linalg.svd(sensing, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    sensing, wanted = sensing[kept], (wanted @ left)[kept] / singular[kept]

    lower, upper = np.zeros(size + 1), np.ones(size + 1)
    program = osqp.OSQP()
    program.setup(
        sparse.csc_matrix(np.triu(sensing.T @ sensing)),
        -sensing.T @ wanted,
        sparse.csc_matrix(np.vstack([np.eye(size), np.ones(size)])),
        lower,
        upper,
        verbose=False,
        max_iter=1000,
        adaptive_rho_interval=50,  # by default it goes by the clock, and results would vary
    )
    for count in counts:
        lower[-1] = upper[-1] = count
        program.update(l=lower, u=upper)
        result = program.solve(raise_error=False)
        if count > size or "infeasible" in result.info.status or not np.isfinite(result.x).all():
            continue
        largest = np.argsort(-result.x, kind="stable")[: max(SUB_GRID**2, count)]
        weights = np.maximum(result.x[largest], 1e-6)
        clusters = KMeans(count, n_init=1, random_state=0)
        averaged = clusters.fit(places[largest], sample_weight=weights).cluster_centers_
        for centres in (averaged, places[largest[:count]]):  # the paper's M0 = G² and M0 = N
            yield np.append(shared, np.column_stack([centres, np.full(count, level)]))
