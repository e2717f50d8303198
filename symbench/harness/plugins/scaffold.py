"""A working suite and plug-in to start from, with what asv needs to track them."""

from importlib.resources import files
from pathlib import Path

from symbench.errors import InputError

_PYTHON = {"suite.toml": "suite.toml", "plugin.py": "plugin.py"}
_MATLAB = {"suite.toml": "matlab.toml", "descent.m": "descent.m"}
"""The suite and the plug-in, with the template of each."""
_FOR_ASV = {
    "benchmarks/__init__.py": "",
    "benchmarks/study.py": (
        'import symbench as sb\n\nglobals().update(sb.asv_benchmarks("suite.toml"))\n'
    ),
    ".gitignore": ".asv/\nresults/\n__pycache__/\n",
}


def scaffold(directory: Path, matlab: bool = False) -> list[Path]:
    """Write the files, and return the paths of the suite and the plug-in. None is overwritten."""
    essential = _MATLAB if matlab else _PYTHON
    paths = [directory / name for name in essential]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another directory.")
    template = files(__package__) / "template"
    sources = essential | {"asv.conf.json": "asv.conf.json"}
    texts = {name: (template / source).read_text("utf-8") for name, source in sources.items()}
    try:
        for name, text in (texts | _FOR_ASV).items():
            if not (path := directory / name).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    return paths
