"""From bytes and lines to fields that have names, and rows of text."""
