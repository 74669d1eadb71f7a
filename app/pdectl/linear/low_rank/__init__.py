"""Dense parts of the Newton system: a few controls, a few readings, or a few dense rows."""
