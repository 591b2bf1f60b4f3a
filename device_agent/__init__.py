"""Mobile devices: their caches, steps 1 to 3 of Algorithm 4, and the pool that hosts them."""
