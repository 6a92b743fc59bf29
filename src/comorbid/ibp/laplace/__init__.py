"""The paper's first algorithm: Gibbs sampling with the Laplace marginal likelihood."""

from comorbid.ibp.laplace.posterior import map_weights, sample_new_people
from comorbid.ibp.laplace.sampler import GibbsRun, gibbs, init

__all__ = ["GibbsRun", "gibbs", "init", "map_weights", "sample_new_people"]
