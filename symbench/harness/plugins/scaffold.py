"""A working suite and plug-in to start from, with what asv needs to track them."""

from importlib.resources import files
from pathlib import Path

from symbench.errors import InputError

_ESSENTIAL = ("suite.toml", "plugin.py")
_FOR_ASV = {
    "benchmarks/__init__.py": "",
    "benchmarks/study.py": (
        'import symbench as sb\n\nglobals().update(sb.asv_benchmarks("suite.toml"))\n'
    ),
    ".gitignore": ".asv/\nresults/\n__pycache__/\n",
}


def scaffold(directory: Path) -> list[Path]:
    """Write the files, and return the paths of the suite and the plug-in. None is overwritten."""
    paths = [directory / name for name in _ESSENTIAL]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another directory.")
    template = files(__package__) / "template"
    texts = {name: (template / name).read_text("utf-8") for name in (*_ESSENTIAL, "asv.conf.json")}
    try:
        for name, text in (texts | _FOR_ASV).items():
            if not (path := directory / name).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    return paths
