"""What every part needs: MPI helpers, errors and warnings, the stack, compilers and their cache."""
