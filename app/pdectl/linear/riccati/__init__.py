"""The Newton system of a small model in time, solved stage by stage."""
