"""The method `exact`: a search for independent features, then the IBP model's posterior."""

from comorbid.ibp.exact.run import init

__all__ = ["init"]
