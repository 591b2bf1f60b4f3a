"""From a file on disk to its bytes and lines."""
