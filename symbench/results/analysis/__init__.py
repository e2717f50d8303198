"""Tables, targets, rankings and comparisons computed from a store."""
