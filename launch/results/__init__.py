"""What became of each request, and the files that say so."""
