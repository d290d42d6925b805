"""Penalties: their prox, its Jacobian, and their part of the optimality conditions."""

from .base import Penalty
from .elastic_net import ElasticNet
from .group_lasso import GroupLasso

__all__ = ["ElasticNet", "GroupLasso", "Penalty"]
