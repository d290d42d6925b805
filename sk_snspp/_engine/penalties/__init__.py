"""Penalties: their prox, its Jacobian, and their share of the optimality conditions."""

from .base import Penalty, PenaltyHessian
from .elastic_net import ElasticNet

__all__ = ["ElasticNet", "Penalty", "PenaltyHessian"]
