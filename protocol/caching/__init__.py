"""The caching rules. They do no I/O, so agents and the simulator share them."""
