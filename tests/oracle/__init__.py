"""A second implementation of pdectl's discrete problem on boxes, to judge its answers.

It shares no code with pdectl: scikit-fem gives the elements, and IPOPT or Clarabel the optimum.
"""

from oracle.optimise import Reference, evaluate, solve
from oracle.verdict import agrees

__all__ = ["Reference", "agrees", "evaluate", "solve"]
