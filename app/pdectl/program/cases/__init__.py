"""Several programs that share controls, as one program."""
