"""The method `correlated`: correlated features with sparse effects, their number chosen by a rule.

A "chain" of this method is one start's search. The package `sampling` then draws from
the chosen solution.
"""

from comorbid.inference.correlated.search import init

__all__ = ["init"]
