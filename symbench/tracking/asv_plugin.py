"""A plug-in for asv, by which its environments see the packages that are installed beside it.

A study then needs no build step, and symbench need not be on a package index.
"""

import os
import sys


def setup() -> None:
    here = os.getcwd()  # The study's modules must come from the commit, and not the working tree.
    os.environ.setdefault("ASV_CONF_DIR", here)  # With --python=same, asv leaves it out.
    folders = [folder for folder in map(os.path.abspath, sys.path) if folder != here]
    os.environ.setdefault("ASV_PYTHONPATH", os.pathsep.join(folders))
