"""The KEY=VALUE words of --set and --only."""

import tomllib
from typing import Any

from symbench.errors import InputError


def parse_overrides(words: list[str]) -> dict[str, Any]:
    overrides = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, got {word!r}")
        overrides[key.strip()] = _value(text)
    return overrides


def parse_selection(words: list[str]) -> dict[str, list[Any]]:
    """A word with no key goes under "*"."""
    selection: dict[str, list[Any]] = {}
    for word in words:
        key, _, text = word.rpartition("=")
        value = _value(text)
        selection.setdefault(key.strip() or "*", []).extend(
            value if isinstance(value, list) else [value]
        )
    return selection


def _value(text: str) -> Any:
    """A TOML value, a bare word, or a list of those with commas between."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if "," in text or text.startswith("["):
            return [_value(item) for item in text.strip("[]").split(",")]
        return text.strip()
