"""A base station: its packet store and steps a to e of Algorithm 4."""
