"""How commands reach a live testbed, and what it answers."""
