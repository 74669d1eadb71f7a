"""Herzog and Sachs's preconditioned conjugate gradients."""
