"""Packets, and the MDS code."""
