"""The published tables and claims, set against a store."""
