"""From a suite file to a plan of runs. This code runs in the client."""
