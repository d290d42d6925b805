"""The sandwich, corrected for leverage, and its degrees of freedom.

Let Q = W^(1/2) Z R^-1 be the design made orthonormal under the working weights W, and e the
Pearson residuals. A unit g, which is a row or a cluster, has the rows Q_g. With
t_g = (I - Q_g'Q_g)^(-1/2) Q_g'e_g, the covariance of R b is sum_g t_g t_g', which is unbiased if
the working model holds. That is HC2 for rows (MacKinnon and White, 1985), and CR2 for clusters
(Bell and McCaffrey, 2002). With the power -1 it is the jackknife: the more cautious HC3 or CR3.

For q contrasts, the estimate is taken to be Wishart, with the degrees of freedom that match its
total variance if the working model holds. For one contrast that is Satterthwaite's rule, as Bell
and McCaffrey apply it, and for several the "HTZ" rule of Tipton and Pustejovsky (2015).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._engine.kernels.numbers import TINY, Array
from .design import ModelMatrix, blocks

# A leverage this near to one is one: the fit passes through the unit, and leaves no residual.
_EXACT_FIT = 1e-8
# A squared residual below this share of the dispersion is zero, and not small by chance.
_TIED = 1e-14
# The sum over pairs of units cancels as the square of this, and beyond it has few digits left.
_MOST_INFLATION = 1e5
# The degrees of freedom have a term for each pair of units, whose sum takes this many entries and
# operations. Beyond either, a bound takes its place, which gives slightly fewer.
_MOST_ENTRIES, _MOST_WORK = 2**21, 2e9
# Where even the bound is too much work, the largest leverage gives another. It is used if it leaves
# this many degrees of freedom, with which a 95% interval is only 1% wider than the normal law's.
_PLENTY = 120


class Units(NamedTuple):
    """Units of one size, each turned so that its rows of Q are orthogonal.

    The arrays go by unit and row. `leverages` are the rows' squared lengths, and `is_single` says
    that each unit is one observation, of which there may be several `copies`.
    """

    rows: Array
    residuals: Array
    leverages: Array
    copies: Array
    is_single: bool
    power: int

    @property
    def is_exact(self) -> Array:
        return np.asarray(self.leverages > 1 - _EXACT_FIT)

    @property
    def inflation(self) -> Array:
        return np.where(self.is_exact, 0, np.maximum(1 - self.leverages, _EXACT_FIT) ** -self.power)


@dataclass(frozen=True)
class Sandwich:
    """The rows of a fit: Q is the design `whitened` by `roots` and `inverse`.

    A unit's term is divided by this `power` of one less its leverage: 1, or 2 for the jackknife.
    """

    design: ModelMatrix
    roots: Array
    inverse: Array
    residuals: Array
    copies: Array
    clusters: Array | None
    power: int = 1

    def meat(self, dispersion: float) -> tuple[Array, Array]:
        """Return the covariance of R b, and the directions that a single cluster decides.

        Observations that are fitted exactly say nothing of their variance, and get the model's.
        """
        width = len(self.inverse)
        meat, blind = np.zeros((width, width)), [np.zeros((0, width))]
        for units in self._units():
            factors = units.residuals * np.sqrt(units.inflation * units.copies[:, None])
            moves, exact = np.einsum("gr,grp->gp", factors, units.rows), units.rows[units.is_exact]
            if units.is_single:
                moves = np.vstack([moves, np.sqrt(dispersion) * exact])
            else:
                blind.append(exact)
            meat += moves.T @ moves
        if self.clusters is None and (self.residuals**2 < _TIED * dispersion).any():
            # The few rows of a level leave no residual either if their counts happen to tie.
            values, vectors = np.linalg.eigh(meat)
            tied = vectors[:, values < _EXACT_FIT * dispersion]
            meat += dispersion * tied @ tied.T
        return meat, np.vstack(blind)

    def freedom(self, contrasts: Array, n_free: float) -> Array:
        """Return the degrees of freedom of sets of contrasts of R b, by set, member and column."""
        n_sets, q, width = contrasts.shape
        if q > 1:
            # The rule is for contrasts whose estimated covariance has the mean I.
            values, vectors = np.linalg.eigh(self._moments(contrasts, False, n_free)[0])
            vectors /= np.sqrt(np.maximum(values, TINY))[:, None]
            contrasts = vectors.swapaxes(1, 2) @ contrasts
        if q == 1 and n_sets > width and self.residuals.size * n_sets * width > _MOST_WORK:
            most = max(units.leverages.max() for units in self._units())
            if (least := (1 - most) ** 2 / most) >= _PLENTY:
                return np.full(n_sets, least)
        n_units = self.design.n_rows if self.clusters is None else len(np.unique(self.clusters))
        entries = (q * width) ** 2
        has_pairs = entries <= _MOST_ENTRIES and n_units * n_sets * entries <= _MOST_WORK
        found = np.empty(n_sets)
        step = _MOST_ENTRIES // entries if has_pairs else max(width, _MOST_ENTRIES // width**2)
        for first in range(0, n_sets, step):
            mean, variance = self._moments(contrasts[first : first + step], has_pairs, n_free)
            found[first : first + step] = _products(mean, mean) / np.maximum(variance, TINY)
        return np.maximum(np.minimum(found, n_free) if q == 1 else found, 1)

    def _moments(self, contrasts: Array, has_pairs: bool, n_free: float) -> tuple[Array, Array]:
        """Return the mean of each set's estimated covariance, and its entries' total variance."""
        n_sets, q, width = contrasts.shape
        (mean, filled), variance = np.zeros((2, n_sets, q, q)), np.zeros(n_sets)
        pairs = np.zeros((n_sets, q * width, q * width) if has_pairs else 0)
        for units in self._units(n_sets * q * (width if has_pairs else 1)):
            if has_pairs and units.inflation.max() > _MOST_INFLATION**units.power:
                return self._moments(contrasts, False, n_free)
            # By set, member, and row of any unit: the weight of each residual in each contrast.
            rows = units.rows.reshape(-1, width)
            flat = (contrasts.reshape(-1, width) @ rows.T).reshape(n_sets, q, -1)
            plain = flat.reshape(n_sets, q, *units.leverages.shape).swapaxes(1, 2)
            whole, fitted = units.inflation, units.inflation * units.leverages
            left = whole - fitted
            if units.is_single and units.is_exact.any():
                filled += (flat * units.is_exact.ravel()) @ flat.swapaxes(1, 2)
            mean += (flat * (left * units.copies[:, None]).ravel()) @ flat.swapaxes(1, 2)
            if not has_pairs:
                variance += _by_unit(plain, left, whole) @ units.copies
                continue
            # The sum over all pairs includes each unit's pair with itself, which is put right here.
            variance += _by_unit(plain, left - fitted, whole) @ units.copies
            factors = np.sqrt(whole * units.copies[:, None])
            shared = np.einsum("jgsr,grp->jgsp", plain * factors[:, None], units.rows)
            shared = shared.reshape(n_sets, len(factors), -1)
            pairs += shared.swapaxes(1, 2) @ shared
        if has_pairs:
            pairs = pairs.reshape(n_sets, q, width, q, width)
            variance += np.einsum("jsatb,jsatb->j", pairs, pairs + pairs.swapaxes(1, 3))
        return mean + filled, variance + _products(filled, filled) / n_free

    def _units(self, room: int = 0) -> Iterator[Units]:
        """Yield all units, in blocks that leave `room` for more entries per row of Q."""
        (n_rows, n_contrasts), width = self.residuals.shape, len(self.inverse)
        entries = n_contrasts * max(width, room)
        if self.clusters is None:
            for rows in blocks(n_rows, entries):
                copies = self.copies[rows]
                # The copies share their row's weight.
                Q, share = self._rows(rows), copies[:, None] ** -0.5
                yield self._turned(Q * share[..., None], self.residuals[rows] * share, copies, True)
            return
        order = np.argsort(self.clusters, kind="stable")
        _, firsts, sizes = np.unique(self.clusters[order], return_index=True, return_counts=True)
        is_single = (sizes == 1) & (self.copies[order[firsts]] == 1)
        for size, single in sorted(set(zip(sizes.tolist(), is_single.tolist(), strict=True))):
            members = order[firsts[(sizes == size) & (is_single == single), None] + np.arange(size)]
            for block in blocks(len(members), size * entries):
                Q, residuals = self._condensed(members[block])
                yield self._turned(Q, residuals, np.ones(len(Q)), single)

    def _turned(self, rows: Array, residuals: Array, copies: Array, is_single: bool) -> Units:
        if rows.shape[1] == 1:
            leverages = np.einsum("grp,grp->gr", rows, rows)
        else:
            leverages, vectors = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
            residuals = np.einsum("gr,grs->gs", residuals, vectors)
            rows = vectors.swapaxes(1, 2) @ rows
        return Units(rows, residuals, leverages, copies, is_single, self.power)

    def _rows(self, rows: Array | slice) -> Array:
        return self.design.whitened(self.roots, self.inverse, rows)

    def _condensed(self, members: Array) -> tuple[Array, Array]:
        """Return clusters' Q and e, rotated into about as many rows as there are columns."""
        width = len(self.inverse) + 1
        both = np.zeros((len(members), 0, width))
        for block in blocks(members.shape[1], len(members) * self.residuals.shape[1] * width):
            rows = members[:, block].ravel()
            part = np.concatenate([self._rows(rows), self.residuals[rows, :, None]], axis=2)
            both = np.concatenate([both, part.reshape(len(members), -1, width)], axis=1)
            if both.shape[1] > width:
                both = np.linalg.qr(both, "r")
        return both[..., :-1], both[..., -1]


class TwoWay(NamedTuple):
    """Rows that are clustered in two ways (Cameron, Gelbach and Miller, 2011)."""

    first: Sandwich
    second: Sandwich

    def meat(self, dispersion: float) -> tuple[Array, Array]:
        """Add both sandwiches, less that of the cells, which each of them has counted."""
        _, cells = np.unique([way.clusters for way in self], axis=1, return_inverse=True)
        ways = *self, replace(self.first, clusters=cells.ravel())
        (one, other, both), blind = zip(*(way.meat(dispersion) for way in ways), strict=True)
        # Beside the way with fewer clusters, the other adds no negative variance.
        values, vectors = np.linalg.eigh(other - both)
        return one + (vectors * values.clip(0)) @ vectors.T, np.vstack(blind)

    def freedom(self, contrasts: Array, n_free: float) -> Array:
        return np.asarray(np.minimum(*(way.freedom(contrasts, n_free) for way in self)))


def _by_unit(P: Array, a: Array, b: Array) -> Array:
    """Return the `_products` of P diag(a) P' and P diag(b) P', from the shorter side of P."""
    if P.shape[2] < P.shape[3]:
        return _products(*(np.einsum("jgsr,jgtr,gr->jgst", P, P, c) for c in (a, b)))
    gram = np.einsum("jgsr,jgst->jgrt", P, P)
    return _products(gram * a[:, None], (gram * b[:, None]).swapaxes(2, 3))


def _products(a: Array, b: Array) -> Array:
    """Return tr(ab') + tr(a) tr(b) for stacks of matrices."""
    traces = np.einsum("...ss->...", a) * np.einsum("...ss->...", b)
    return np.asarray(np.einsum("...st,...st->...", a, b) + traces)
