"""From fields to requests, contacts and places. Each guess is checked against the values."""
