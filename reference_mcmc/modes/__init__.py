"""The search for the posterior's modes, and their weights."""
