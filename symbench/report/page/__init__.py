"""The interactive report: one page, written to a file or served.

Python computes every number, as ``views`` of a ``Snapshot``. The scripts only ask for a view, and
show, sort and hide what it holds.
"""
