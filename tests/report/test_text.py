import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.report.text import fitted
from tests.stores import record, store

FRAME = pd.DataFrame({"name": ["=1+1", "a_b & [c] <i>|\x1b[2J"], "x": [-1.23456789e-7, None]})


def test_csv_keeps_digits_and_defuses_formulas():
    back = pd.read_csv(io.StringIO(sb.format_table(FRAME, "csv")))
    assert (back.loc[0, "name"], back.loc[0, "x"]) == ("'=1+1", -1.23456789e-7)


def test_latex():
    text = sb.format_table(FRAME, "latex")
    assert r"=1+1 & $-1.23\cdot10^{-7}$ \\" in text
    assert r"a\_b \& {[}c] \textless{}i\textgreater{}\textbar{}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_demos_tables_fit_the_pages_of_an_article(demo, tmp_path):
    ranks = sb.ranking(demo, "evaluations")
    frames = [ranks, sb.effects(demo), sb.table(demo), sb.table(demo, "seconds", wide=True), FRAME]
    tables = [sb.format_table(frame, "latex") for frame in frames]
    assert rf"\textbf{{\boldmath {ranks['method'][0]}}}" in tables[0]
    is_clean, log = compiled(tables, tmp_path)
    assert is_clean, log


def test_markdown_and_terminal():
    assert r"a_b \& \[c\] \<i\>\|" in sb.format_table(FRAME, "markdown")
    assert "a_b & [c] <i>| [2J" in sb.format_table(FRAME)


def compiled(tables, folder):
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (folder / "paper.tex").write_text("\n\n".join([head, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    return "Output written" in log and "Overfull" not in log, log


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_any_name_compiles_and_ten_methods_fit_one_float(tmp_path):
    names = ["ΔtΩΑ ς ϵ", "Schrödinger ñ ł ß ą þ", "ℓ₁ x² ≈ ∞ ‖·‖ «a»", "辛 🙂 ½ й"]
    schemes = ["constraint-dissolving", "CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC"]
    numbers = {"costs": (1e3, -1.2345678e-3), "products": 12345.6, "gradient_norm": 1.23e-12}
    runs = [record(s, seconds=1.23e-3, defect=1.23e-15, **numbers) for s in schemes]
    runs += [record(solver=s, **numbers) for s in ("bb", "cg", "lbfgs", "trust-region")]
    compact = sb.table(store(tmp_path / "store", runs), compact=True)
    assert list(compact)[1:] == [
        "method",
        "iterations",
        "products",
        "seconds",
        "cost",
        "gradient_norm",
        "feasibility",
    ]
    table = sb.format_table(compact, "latex")
    assert table.count(r"\toprule") == 1 and "longtable" not in table
    other = sb.format_table(pd.DataFrame({"method": names}), "latex")
    is_clean, log = compiled([rf"\begin{{table}}{table}\end{{table}}", other], tmp_path)
    assert is_clean, log


@pytest.mark.parametrize(
    "name, value, text",
    [
        ("products", 999.6, "1000"),
        ("products", 99999.7, "100000"),
        ("seconds", 0.009996, "0.01"),
        ("seconds", 999999.7, "1.00e+06"),
        ("cost", 0.00123451, "1.2345100e-03"),
    ],
)
def test_numbers(name, value, text):
    assert sb.format_table(pd.DataFrame({name: [value]})).split() == [name, text]


def test_json_is_strict_and_keeps_every_digit():
    frame = FRAME.assign(y=[np.inf, 2], seed=[2**62 + 1, 0], flag=[True, False])
    rows = json.loads(sb.format_table(frame, "json"), parse_constant=pytest.fail)
    assert rows[0] == {
        "name": "=1+1",
        "x": -1.23456789e-7,
        "y": sys.float_info.max,
        "seed": 2**62 + 1,
        "flag": True,
    }
    assert rows[1]["x"] is None


@pytest.mark.parametrize("width", [40, 60, 80, 132])
def test_a_table_fits_any_terminal(demo, width):
    ranks = sb.ranking(demo, "evaluations")
    for frame in (ranks, sb.effects(demo), sb.table(demo), sb.status(demo)):
        assert max(map(len, fitted(frame, width).splitlines())) <= width
    assert all(word in fitted(ranks, width) for word in ("ratio", "95% interval", "leader"))
