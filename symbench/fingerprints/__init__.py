"""Hashes of the code that produces numbers, computed from its text without running it."""
