"""TOML as people write it in suite files and after --set, with limits on its nesting."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

from symbench.errors import InputError

_DEEPEST = 32
"""A suite needs six levels. Far more would exhaust the stack of whatever walks it."""
_TOO_DEEP = f"lists or tables are nested more than {_DEEPEST} deep"
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}")
_QUOTED_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?|#.*)"
)
_DECIMAL_COMMA = r"[-+]?(?:0,\d+(?:[eE][-+]?\d+)?|\d+,\d+[eE][-+]?\d+)"
_COMMA_MARK = "\0comma "


class CommaNumber(float):
    """A value such as 0,1, which may be a decimal or a list of two. As a float it is the first."""

    text: str

    def __new__(cls, text: str) -> "CommaNumber":
        number = super().__new__(cls, text.replace(",", "."))
        number.text = text
        return number

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)

    def settled(self, name: str, check: Callable[[Any], object]) -> Any:
        """The one reading whose values ``check`` accepts. It raises ValueError for the others."""
        try:
            items = parse_toml(f"items = [{self.text}]")["items"]
            for item in items:
                check(item)
        except ValueError:
            return float(self)
        try:
            check(float(self))
        except ValueError:
            return items
        raise InputError(
            f"{name} = {self.text} can be read in two ways. Write {float(self):g} for one number, "
            f"or [{self.text}] for two."
        )


def comma_number(text: str) -> CommaNumber | None:
    return CommaNumber(text) if re.fullmatch(_DECIMAL_COMMA, text) else None


def parse_toml(text: str) -> dict[str, Any]:
    """Strict TOML. Raises InputError if it is invalid, or nested too deeply."""
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        message = f"not valid TOML: {error}" + (f": {line[:80]}" if line else "")
        if re.search(r"\d[,;]", line):
            message += ". Write a decimal as 1.5, and a list as [1, 5]"
        raise InputError(message) from None


def parse_suite(text: str) -> dict[str, object]:
    """TOML, and also 1.0D+00 and a decimal comma, which gives a :class:`CommaNumber`."""
    without_comments = _QUOTED_OR_COMMENT.sub(lambda m: "" if m[0][0] == "#" else m[0], text)
    if (place := without_comments.find("\ufffd")) >= 0:
        line = without_comments.count("\n", 0, place) + 1
        raise InputError(f"line {line} is in an unknown encoding. Save the file as UTF-8.")
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError:
        pieces = _QUOTED_OR_COMMENT.split(text)
    pieces[::2] = map(_respelled, pieces[::2])
    try:
        return _loads("".join(pieces))
    except tomllib.TOMLDecodeError:
        # Once more with points for those commas, so that the error quotes no mark of ours.
        return parse_toml(re.sub(r'"\\u0000comma ([^,"]*),([^"]*)"', r"\1.\2", "".join(pieces)))


def _respelled(code: str) -> str:
    code = code.replace("\xa0", " ")
    code = re.sub(r"(?<![\w.-])([-+]?\d+(?:[.,]\d+)?)[dD]([-+]?\d+)\b", r"\1e\2", code)
    return re.sub(rf"(=[ \t]*)({_DECIMAL_COMMA}|[-+]?\d+,0\b)", r'\1"\\u0000comma \2"', code)


def _loads(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(_QUOTED_OR_COMMENT.sub("q", text)):
        raise InputError(_TOO_DEEP)
    try:
        return _checked(tomllib.loads(text))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None


def _checked(value: Any, depth: int = 0) -> Any:
    """Refuse deep nesting, and turn the marks of decimal commas into numbers."""
    if depth > _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict):
        return {key: _checked(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_checked(item, depth + 1) for item in value]
    if isinstance(value, str) and re.fullmatch(rf"{_COMMA_MARK}[-+]?\d+,\d+([eE][-+]?\d+)?", value):
        return CommaNumber(value.removeprefix(_COMMA_MARK))
    return value
