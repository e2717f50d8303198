"""The one reader of TOML. It refuses text that would exhaust the parser, or whatever comes next."""

import json
import re
import sys
import tomllib
from collections.abc import Mapping
from typing import Any

from symbench.errors import InputError

TOML_BYTES = 2**24
"""The parser takes about a second for each MiB."""
QUOTED_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?|#.*)"
)

_DEEPEST = 32
"""A suite needs six levels. Far more would exhaust the stack of whatever walks it."""
_TOO_DEEP = f"lists or tables are nested more than {_DEEPEST} deep"
_TOO_LARGE = "a whole number is too large for a double"
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")


class TomlSyntaxError(InputError):
    """The text is no TOML, as opposed to TOML that is past a limit."""


def parse_toml(text: str) -> dict[str, Any]:
    """Strict TOML. Raises InputError if it is invalid, too long, or nested too deeply."""
    if len(text) > TOML_BYTES:
        raise InputError(f"{len(text):,} characters of TOML are past the limit of {TOML_BYTES:,}")
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(QUOTED_OR_COMMENT.sub("q", text)):
        raise InputError(_TOO_DEEP)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise TomlSyntaxError(_explained(error, text)) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:  # Python converts no more than some thousand digits.
        raise InputError(_TOO_LARGE) from None
    _check(table, 0)
    return table


def with_strings_replaced(text: str, new: Mapping[str, str]) -> str:
    """Valid TOML with other values for some of its strings, however those are quoted."""

    def replaced(found: re.Match[str]) -> str:
        if found[0].startswith("#"):
            return found[0]
        value = tomllib.loads(f"value = {found[0]}")["value"]
        return json.dumps(new[value], ensure_ascii=False) if value in new else found[0]

    return QUOTED_OR_COMMENT.sub(replaced, text)


def _explained(error: tomllib.TOMLDecodeError, text: str) -> str:
    found = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    message = f"not valid TOML: {error}" + (f": {line[:80]}" if line else "")
    if re.search(r"\d[,;]", line):
        message += ". Write a decimal as 1.5, and a list as [1, 5]"
    return message


def _check(value: object, depth: int) -> None:
    if depth > _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(_TOO_LARGE)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check(item, depth + 1)
