"""The Parquet store: its schema, writing, loading, merging and status."""
