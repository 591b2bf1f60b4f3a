"""Sweeps over schemes, scenario keys and seeds, and the paper's figures made from them."""
