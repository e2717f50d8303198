"""A worker's supervisor, its child process, and one run. This code runs on a worker."""
