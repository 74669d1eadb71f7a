"""The constraint blocks: bounds on the state, on rates and on quantities."""
