"""The components of a smooth term: groups of functions whose coefficients share a variance.

Shapes are functions of the knots' places r, which are about the ranks of the rows. A curve has a
line in x and one in r, a random walk in r (steps), and its integral (bends: a cubic spline's
prior). A cycle has waves, and a surface the products of its sides' waves, an octave of frequencies
to a component.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._engine.kernels.numbers import TINY, Array
from .axes import Axis
from .terms import Axes, evaluate

# The most knots of a curve over ordered levels.
_RANK_KNOTS = 30
# Functions count as dependent in a direction with under this share of the largest variance.
_DEPENDENT = 1e-8


def curve_components(axis: Axis, ranks: Array | None, gram: Any) -> Iterator[Array]:
    """Yield the functions of each component at the nodes, of a number or of ranked levels."""
    mass = gram.diagonal()
    if axis.knots is None:
        if ranks is not None and np.count_nonzero(mass) > 2:
            scale = Axis.of_ranks(ranks, _RANK_KNOTS)
            for functions in curve_components(scale, None, np.zeros((scale.n_nodes,) * 2)):
                yield evaluate((scale,), functions, {0: ranks})
        return
    waves, frequencies = _waves(axis)
    if axis.cycle:
        octaves = np.log2(frequencies).astype(int)
        yield from (axis.with_missing(waves[:, octaves == each]) for each in np.unique(octaves))
    else:
        yield axis.with_missing(axis.line()[:, None])
    if axis.bends and not axis.cycle:
        r = np.linspace(0, 1, len(waves))[:, None]
        bends = np.minimum(r * (1 - r[1:-1].T), r[1:-1].T * (1 - r))
        yield from map(axis.with_missing, (r, waves / frequencies, bends))
    yield from _dummies(axis, mass).T[:, :, None]


def side_of(axis: Axis, mass: Array) -> tuple[Array, Array]:
    """Return the centred functions of one side of a pair, and their frequencies."""
    if axis.knots is None:
        seen = np.flatnonzero(mass)
        functions = 1.0 * (
            np.arange(axis.n_nodes)[:, None] == seen[: 1 if len(seen) == 2 else None]
        )
        return functions - mass @ functions, np.ones(functions.shape[1])
    shapes, frequencies = axis.line()[:, None][:, : not axis.cycle], np.ones(1)[: not axis.cycle]
    if axis.bends or axis.cycle:
        waves, higher = _waves(axis)
        shapes, frequencies = np.hstack([shapes, waves]), np.append(frequencies, higher)
    shapes = axis.with_missing(shapes)
    shapes = shapes - mass @ shapes
    shapes /= np.sqrt(np.maximum(mass @ shapes**2, TINY))
    dummies = _dummies(axis, mass)
    frequencies = np.append(frequencies, np.ones(dummies.shape[1]))
    return np.hstack([shapes, dummies - mass @ dummies]), frequencies


def surface_components(axes: Axes, gram: Any) -> Iterator[Array]:
    """Yield the functions of each component of a pair, from the coarsest to the finest.

    On the rows, whose hats have this Gram matrix, they are orthogonal to both columns' own terms.
    """
    mass = gram.sum(axis=1) / gram.sum()
    by_node = mass.reshape(axes[0].n_nodes, -1)
    (a, of_a), (b, of_b) = (
        side_of(axes[0], by_node.sum(axis=1)),
        side_of(axes[1], by_node.sum(axis=0)),
    )
    frequencies = np.outer(of_a, of_b)
    octaves = np.log2(frequencies).astype(int)
    mains = np.hstack([a.repeat(len(b), axis=0), np.tile(b, (len(a), 1))])
    weighted = gram @ mains
    projector = np.linalg.pinv(mains.T @ weighted, _DEPENDENT, hermitian=True) @ weighted.T
    for octave in np.unique(octaves):
        i, j = np.nonzero(octaves == octave)
        functions = (a[:, None, i] * b[:, j]).reshape(len(mass), -1) / frequencies[i, j]
        yield functions - mains @ (projector @ functions)


def _waves(axis: Axis) -> tuple[Array, Array]:
    """Return a full set of cosines at the knots, for a cycle with sines, and their frequencies."""
    size = axis.n_nodes - 1
    r, j = (np.arange(size)[:, None] + 0.5) / size, np.arange(1, size)
    if not axis.cycle:
        return np.cos(np.pi * r * j), j
    return np.cos(2 * np.pi * r * ((j + 1) // 2) - np.pi / 2 * (j % 2)), (j + 1) // 2


def _dummies(axis: Axis, mass: Array) -> Array:
    """Return one for each spike, and for missing values if there are any."""
    return np.eye(axis.n_nodes)[:, [*axis.spikes, *[-1] * bool(mass[-1])]]
