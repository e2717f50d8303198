import ast
import gc
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from symbench.fingerprints.source import describe, package_files, source_fingerprint

F_STRINGS = """
def show(x, width, digits):
    return f"{x:{width}.{digits}f}" f"{x!r:>{width}}" "text" f"{x=:{digits}}{x:.3g}{x:}" f""
"""


def test_the_fingerprint_follows_code_but_not_comments():
    first, commented, changed, zero = (
        source_fingerprint([source])
        for source in ("x = 1", '"""Doc."""\nx  =  1  # one', "x = 2", "x = 0")
    )
    assert first == commented
    assert len({first, changed, zero, source_fingerprint(["x = None"])}) == 4


def test_f_strings_hash_as_on_python_3_11():
    assert source_fingerprint([F_STRINGS]) == "b5f80f818f9c"
    assert source_fingerprint([F_STRINGS.replace("}f}", "}e}")]) != "b5f80f818f9c"


@pytest.mark.parametrize("parts", [["", "0", "."], ["0.", ""], ["0", "", "."]])
def test_the_pieces_that_python_3_12_makes_of_a_format_do_not_count(parts):
    tree = ast.parse("f'{x:0.{digits}}'", mode="eval").body
    expected, spec = describe(tree), tree.values[0].format_spec
    digits = next(part for part in spec.values if isinstance(part, ast.FormattedValue))
    spec.values = [*map(ast.Constant, parts), digits, ast.Constant("")]
    assert describe(tree) == expected


def test_litter_is_no_source(tmp_path):
    (tmp_path / "x.py").write_text("x = 1")
    (tmp_path / ".#x.py").symlink_to("user@host.1234")
    (tmp_path / "._x.py").write_bytes(b"\0\5\x16\7\xff\xfe")
    (tmp_path / "x (copy).py").write_text("x = 2")
    (tmp_path / "folder.py").mkdir()
    (tmp_path / ".ipynb_checkpoints").mkdir()
    (tmp_path / ".ipynb_checkpoints" / "x.py").write_text("x = 3")
    assert package_files("top", tmp_path) == {"top.x": tmp_path / "x.py"}


def test_threads_may_take_fingerprints_at_once():
    """A callback of the garbage collector, such as Dask's, lets a thread in during a parse."""

    def let_others_run(*_):
        time.sleep(0.001)

    def fingerprint(number):
        return source_fingerprint([f"# {number}\n" + "x = [(1, f(y))]\n" * 1000])

    thresholds = gc.get_threshold()
    gc.set_threshold(700)
    gc.callbacks.append(let_others_run)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(fingerprint, range(4)))) == 1
    finally:
        gc.callbacks.remove(let_others_run)
        gc.set_threshold(*thresholds)
