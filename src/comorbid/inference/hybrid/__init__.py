"""The method `hybrid`: features, continuous traits and linked items, their numbers chosen by BIC.

Its chains are the default method's searches. `search` goes on from the best of those.
"""

from comorbid.inference.correlated import init, step

__all__ = ["init", "step"]
