"""The eviction policies: one file for each, behind `base.EvictionPolicy`, and their table in `table`."""
