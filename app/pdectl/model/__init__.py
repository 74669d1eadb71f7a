"""From a config to a Problem on one mesh."""
