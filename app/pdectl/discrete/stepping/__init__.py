"""What ties a time step to those before: the initial state, and the storage term."""
