"""Dense parts of the Newton system: a few controls, or a few dense rows."""
