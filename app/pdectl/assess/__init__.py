"""How far a result can be trusted: the estimate of its error, and the checks behind warnings."""
