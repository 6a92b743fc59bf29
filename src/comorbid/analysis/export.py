"""A fit's draws for ArviZ."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from comorbid.analysis.fit import Fit
from comorbid.arrays import Floats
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
    if fit.is_weighted:
        posterior["weighted_prevalence"] = posterior["prevalence"]
        posterior["prevalence"] = _sample_shares(fit)
        labels["dims"]["weighted_prevalence"] = ["feature"]
    if len(pairs := fit.odds_ratios):
        posterior["log_odds_ratio"] = fit.draws["log_odds_ratio"]
        labels["coords"]["pair"] = [f"{a} and {b}" for a, b in pairs.iloc[:, :2].to_numpy()]
        labels["dims"]["log_odds_ratio"] = ["pair"]
    if model.n_traits:
        posterior["slopes"] = fit.draws["slopes"]
        labels["coords"]["trait"] = np.arange(1, model.n_traits + 1)
        labels["dims"]["slopes"] = ["trait", "answer"]
    from_dict: Any = arviz.from_dict  # Its arguments changed in ArviZ 1.
    if arviz.__version__.startswith("0."):
        return from_dict(posterior=posterior, **labels)
    return from_dict({"posterior": posterior}, **labels)


def _sample_shares(fit: Fit) -> Floats:
    """These aren't sampled. So the population's draws are moved, as log odds, to their interval."""
    table = fit.features_table()
    low, high, their_low, their_high = (
        logit(table[name].to_numpy().clip(1e-12, 1 - 1e-12))
        for name in ("low", "high", "weighted_low", "weighted_high")
    )
    place = (logit(fit.draws["prevalence"]) - their_low) / (their_high - their_low).clip(1e-12)
    return expit(low + place * (high - low))
