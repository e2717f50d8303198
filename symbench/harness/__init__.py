"""From a suite file to stored records: planning, one run, and the Dask side."""
