"""A projected Newton–CG method, for fields of coefficients between two bounds."""
