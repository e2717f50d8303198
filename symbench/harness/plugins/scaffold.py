"""A working suite and plug-in to start from."""

from importlib.resources import files
from pathlib import Path

from symbench.errors import InputError


def scaffold(directory: Path) -> list[Path]:
    """Write suite.toml and plugin.py. Existing files are never overwritten."""
    paths = [directory / "suite.toml", directory / "plugin.py"]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another directory.")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for path in paths:
            path.write_bytes((files(__package__) / "template" / path.name).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    return paths
