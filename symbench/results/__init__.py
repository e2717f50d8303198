"""The Parquet store, and the tables, profiles and comparisons computed from it."""
