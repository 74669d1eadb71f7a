"""Meshes that are refined where the objective's error comes from."""

from pdectl.adaptation.goal import Goal
from pdectl.adaptation.levels import Births, merged, refined, replayed

__all__ = ["Births", "Goal", "merged", "refined", "replayed"]
