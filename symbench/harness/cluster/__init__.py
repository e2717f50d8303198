"""Getting a cluster, submitting runs and storing their records. This code runs in the client."""
