"""The paper's first algorithm: Gibbs sampling with the Laplace marginal likelihood."""

from comorbid.inference.laplace.posterior import map_weights, sample_new_people
from comorbid.inference.laplace.sampler import GibbsRun, gibbs, run_chain

__all__ = ["GibbsRun", "gibbs", "map_weights", "run_chain", "sample_new_people"]
