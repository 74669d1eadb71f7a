"""A linear equation with amplitudes as a small model  ẋ = A x + B u,  y = C x + D u."""
