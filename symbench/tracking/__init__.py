"""Tracking a suite from commit to commit, with airspeed velocity (asv).

symbench's own benchmarks load this package from the working tree, to measure other commits with
it. So its modules import each other relatively, and from the rest of symbench only what the
releases since 0.3 have. ``suites/asv/common.py`` lists the exceptions.
"""
