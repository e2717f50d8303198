"""A plug-in for asv, by which its environments see the packages that are installed beside it.

A study then needs no build step, and symbench need not be on a package index.
"""

import os
import sys


def setup() -> None:
    here = os.getcwd()  # The study's modules must come from the commit, and not the working tree.
    os.environ.setdefault("ASV_CONF_DIR", here)  # With --python=same, asv leaves it out.
    folders = [folder for folder in map(os.path.abspath, sys.path) if folder != here]
    # asv 0.6.6 passes these on as PYTHONPATH, and then takes each off sys.path again if it finds
    # the same spelling there. Python drops a final separator, so with one the folders stay.
    os.environ.setdefault("ASV_PYTHONPATH", os.pathsep.join(f + os.sep for f in folders))
