"""A result as one HTML page with pictures."""
