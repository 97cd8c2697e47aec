"""The moves from an observed partition, and the changes that they make to its statistics."""
