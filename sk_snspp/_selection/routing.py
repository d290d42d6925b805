"""What a search passes on to its splitter and its scorer, with or without metadata routing."""

from numbers import Integral
from typing import Any

from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._inputs.table import Table

Metadata = dict[str, Any]


def route(search: Any, table: Table, params: Metadata) -> tuple[Metadata, Metadata]:
    """Return the metadata for the splitter and for the scorer."""
    weighted = {} if table.weights is None else {"sample_weight": table.weights}
    if get_config()["enable_metadata_routing"]:
        shifted = {} if table.offset is None else {"offset": table.offset}
        routed = process_routing(search, "fit", **params, **weighted, **shifted)
        # A plain function has no way to ask for the weights but its signature.
        can_ask = isinstance(search.scoring, str) or hasattr(search.scoring, "get_metadata_routing")
        return routed.splitter.split, dict(routed.scorer.score) if can_ask else weighted
    if set(params) - {"groups"}:
        raise ValueError(
            f"fit got {sorted(params)}, but takes only groups unless "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    return params, weighted


def router(search: Any, inherited: Any) -> MetadataRouter:
    """Add the routes from `fit` to the splitter and the scorer to any that are `inherited`."""
    routes = inherited
    if not isinstance(routes, MetadataRouter):
        routes = MetadataRouter(owner=type(search).__name__).add_self_request(search)
    # A search that is given no splitter takes one of groups if it gets any.
    splitter = GroupKFold() if isinstance(search.cv, Integral | None) else search.cv
    routes.add(splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split"))
    if search.scoring is not None:
        mapping = MethodMapping().add(caller="fit", callee="score")
        routes.add(scorer=check_scoring(search, search.scoring), method_mapping=mapping)
    return routes
