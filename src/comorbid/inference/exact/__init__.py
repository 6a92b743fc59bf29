"""The default method: a search for the features, then the IBP model's exact posterior."""

from comorbid.inference.exact.run import init, step

__all__ = ["init", "step"]
