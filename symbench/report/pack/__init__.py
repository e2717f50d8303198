"""Writing a study as one file. ``results.store.packs`` reads such a file."""
