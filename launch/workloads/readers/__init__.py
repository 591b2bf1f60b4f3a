"""Readers of users' files, as people really save them."""
