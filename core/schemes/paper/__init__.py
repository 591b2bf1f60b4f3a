"""The paper's own scheme: Algorithm 1 for the devices, Algorithms 2 and 3 for the base stations."""
