"""The methods of fitting: how each runs and what it supports. It imports nothing heavy."""

from typing import NamedTuple


class Method(NamedTuple):
    module: str  # has the `init` of `driver.chain_of`
    iterations: int  # of each chain by default; the least, for one that runs until converged
    # Its chains are searches, and one solution is then sampled until converged. Only such a
    # method takes ordered items, a fixed number of features, a stated model or a study.
    searches: bool = False
    has_draws: bool = True
    # It ends at an optimum of the evidence, so the summary may optimise its features further.
    optimises: bool = False
    has_traits: bool = False  # It goes on from the searches to a search through structures.


DEFAULT_METHOD = "hybrid"
METHODS = {
    "hybrid": Method("comorbid.inference.hybrid", 375, searches=True, has_traits=True),
    "correlated": Method("comorbid.inference.correlated", 375, searches=True),
    "exact": Method("comorbid.ibp.exact", 600, optimises=True),
    "laplace": Method("comorbid.ibp.laplace", 300),
    "variational": Method("comorbid.ibp.variational", 2000, has_draws=False),
}
