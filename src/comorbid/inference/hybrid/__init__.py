"""The method `hybrid`: features, continuous traits and linked items, their numbers chosen by BIC.

Its chains are the searches for features alone. `search` goes on from the best of those, or from
traits.
"""

from comorbid.inference.correlated import init

__all__ = ["init"]
