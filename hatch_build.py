"""Record the checkout's commit in a wheel or source archive, for the column ``commit``."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RecordCommit(BuildHookInterface):
    """A wheel that is built from a source archive takes the archive's file as it is."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable" or not Path(self.root, ".git").exists():
            return
        command = ["git", "-C", self.root, "describe", "--always", "--dirty", "--abbrev=12"]
        try:
            commit = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return
        self._folder = tempfile.TemporaryDirectory()  # Kept until the build has ended.
        (path := Path(self._folder.name, "COMMIT")).write_bytes(commit)
        build_data["force_include"][str(path)] = "symbench/COMMIT"
