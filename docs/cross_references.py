"""An extension for mkdocstrings that turns the docstrings' :func:`name` into links."""

import re

import griffe

import symbench

_ROLE = re.compile(r":(?:func|class|meth|attr):`([\w.]+)`")


class CrossReferences(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = _ROLE.sub(_link, obj.docstring.value)


def _link(found: re.Match[str]) -> str:
    name = found[1]
    is_public = name.partition(".")[0] in symbench.__all__
    return f"[`{name}`][symbench.{name}]" if is_public else f"`{name}`"
