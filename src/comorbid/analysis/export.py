"""A fit's draws for ArviZ."""

from typing import Any

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.errors import InputError


def to_arviz(fit: Fit) -> Any:
    """The matched draws of the chains that agree. A draw that lacks a feature has NaN there."""
    if not fit.draws:
        raise InputError("A variational fit has no draws. Use any other method.")
    try:
        import arviz
    except ImportError:
        raise ImportError("Exporting draws needs ArviZ: pip install arviz") from None
    model, weights = fit.model, fit.draws["weights"]
    posterior = {
        "prevalence": fit.draws["prevalence"],
        "bias": weights[:, :, 0],
        "weights": weights[:, :, 1:],
    }
    labels: dict[str, Any] = {
        "coords": {"feature": np.arange(1, model.n_features + 1), "answer": model.answer_names},
        "dims": {"prevalence": ["feature"], "bias": ["answer"], "weights": ["feature", "answer"]},
    }
    if len(pairs := fit.odds_ratios):
        posterior["log_odds_ratio"] = fit.draws["log_odds_ratio"]
        labels["coords"]["pair"] = [f"{a} and {b}" for a, b in pairs.iloc[:, :2].to_numpy()]
        labels["dims"]["log_odds_ratio"] = ["pair"]
    from_dict: Any = arviz.from_dict  # Its arguments changed in ArviZ 1.
    if arviz.__version__.startswith("0."):
        return from_dict(posterior=posterior, **labels)
    return from_dict({"posterior": posterior}, **labels)
