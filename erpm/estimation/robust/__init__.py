"""Standard errors that allow for whatever the partitions of one cluster have in common."""
