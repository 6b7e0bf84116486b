"""Read `scoring`, and share out the parameters of `fit`, as scikit-learn's searches do."""

import inspect
from collections.abc import Mapping
from typing import Any

from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing

from skopt_async._utils.warn import warn


def read_scorers(estimator: Any, scoring: Any) -> Any:
    """Return a scorer, or a dict of them by name: this is `scorer_`."""
    if scoring is None or isinstance(scoring, str) or callable(scoring):
        return check_scoring(estimator, scoring)
    if not isinstance(scoring, Mapping):
        scoring = {
            name: name for name in (sorted(scoring) if isinstance(scoring, set) else scoring)
        }
    return {name: check_scoring(estimator, each) for name, each in scoring.items()}


def route(search: Any, scorers: Any, params: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    """Return the keywords for the estimator's `fit`, the splitter and the scorer."""
    if get_config()["enable_metadata_routing"]:
        routed = process_routing(search, "fit", **params)
        return dict(routed.estimator.fit), dict(routed.splitter.split), dict(routed.scorer.score)
    fit_params = {name: value for name, value in params.items() if name != "groups"}
    score_params = {}
    if params.get("sample_weight") is not None:
        for scorer in scorers.values() if isinstance(scorers, dict) else [scorers]:
            if _takes_weights(search.estimator.score if search.scoring is None else scorer):
                score_params["sample_weight"] = params["sample_weight"]
            else:
                warn(f"The scoring {scorer} does not support sample_weight, so it is unweighted.")
    return fit_params, {"groups": params.get("groups")}, score_params


def _takes_weights(scorer: Any) -> bool:
    if hasattr(scorer, "set_score_request"):  # from make_scorer: it depends on the metric
        return "sample_weight" in get_routing_for_object(scorer).score.requests
    return "sample_weight" in inspect.signature(scorer).parameters
