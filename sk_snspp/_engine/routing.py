"""Where one route gives way to another. Tests force a route by changing the one instance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(slots=True)
class Routing:
    """The thresholds between the routes, and any choice that is to be taken without them.

    Attributes
    ----------
    solver, walk, reduces
        If not None: what makes every solver, the walk of every penalised path, and whether a
        model's first reduction is used.
    fit_copy, path_copy
        The bytes of an exact copy of X that one fit may make, since that costs less than choosing
        what to copy; and those that a path may, since it reads the copy hundreds of times.
    tall_path_copy
        On a tall table a path soon needs most columns, so a copy of some saves little, and
        certifying its points on X evaluates each twice.
    cheap_entries
        A batch with this many entries is cheap beside the rest of a step.
    whole_share, sparse_whole_share, in_place_whole_share
        A batch with this share of the rows costs about as much as all, which can be kept and are
        exact. Sparse rows are dearer to pick out, and all of them cost no copy if read in place.
    in_place_share
        Rows are read in place if the working set has this share of their entries: a copy would
        cost as much.
    swept_columns, swept_threads
        Sweeps need more columns than this, or else a factor from a sample of the rows is cheaper.
        They are serial, so with more threads than this the products are.
    """

    solver: Callable[..., Any] | None = None
    walk: Any = None
    reduces: bool | None = None
    fit_copy: float = 2**22
    path_copy: float = 2**27
    tall_path_copy: float = 2**28
    cheap_entries: float = 1e5
    whole_share: float = 0.5
    sparse_whole_share: float = 0.25
    in_place_whole_share: float = 0.1
    in_place_share: float = 0.5
    swept_columns: float = 2000
    swept_threads: float = 4


ROUTING = Routing()
