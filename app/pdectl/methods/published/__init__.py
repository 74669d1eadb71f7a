"""The papers' outer methods. None runs by default."""
