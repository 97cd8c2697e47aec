"""Data in which some groups are unknown, whose likelihood sums over all completions."""
