"""Tests of an iterate that trust no method: optimal, infeasible, or a saddle."""
