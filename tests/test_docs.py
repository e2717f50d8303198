"""The manual's examples, run page by page in a folder that holds the demo store."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import symbench as sb
from symbench.harness.suite.file import Settings
from symbench.results.store.schema import DATASETS
from symbench.solvers.options import OPTION_NAMES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n *)?```(python|toml|console)\n(.*?)```", re.S)
FRESH = "analysis.md"
"""The first use of each command here gets a new interpreter, which shows a missing import."""


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.long
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(text(p))], ids=lambda p: p.name)
def test_examples_run(page, demo, lab, monkeypatch):
    shutil.copytree(demo.directory, lab.folder / "results" / "demo")
    monkeypatch.chdir(lab.folder)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names, used = {}, set()
    for note, language, code in BLOCK.findall(text(page)):
        if note.startswith("file: "):
            with open(note.removeprefix("file: "), "a", encoding="utf-8") as file:
                file.write(code)
        elif language == "console":
            for line in code.splitlines():
                assert line.startswith("$ symbench ")
                command, *rest = shlex.split(line, comments=True)[2:]
                lab.symbench(command, *rest, fresh=page.name == FRESH and command not in used)
                used.add(command)
        elif note != "not run":
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize(
    "page, names",
    [
        ("reference.md", sb.__all__),
        ("suites.md", list(Settings.model_fields)),
    ],
)
def test_everything_public_is_documented(page, names):
    manual = text(ROOT / "docs" / page)
    assert [name for name in names if not re.search(rf"(`|symbench\.){name}\b", manual)] == []


def test_the_columns_and_the_flags_are_filled_in():
    fill = runpy.run_path(ROOT / "docs" / "generated.py")["on_page_markdown"]
    columns, commands = (fill(text(ROOT / "docs" / name)) for name in ("results.md", "commands.md"))
    assert "<!--" not in columns + commands
    for schema in DATASETS.values():
        assert [name for name in schema.names if f"| `{name}` |" not in columns] == []
    rank = commands.split("## rank\n")[1].split("\n## ")[0]
    assert "`--against" in rank and "`--baseline" in rank and "--detach" not in rank


def test_every_option_is_documented():
    assert [name for name in OPTION_NAMES if f"\n    {name} : " not in sb.minimize.__doc__] == []


@pytest.mark.long
def test_the_notebook_runs(demo, tmp_path, monkeypatch):
    shutil.copytree(demo.directory, tmp_path / "results" / "demo")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "pandas.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "image/png" in notebook.cells[-1].outputs[-1].data


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]+)(?:#([\w-]+))?\)", text(page)):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(page.parent / target), re.M)
            assert anchor in [
                re.sub(r"[^\w-]", "", own.lower().replace(" ", "-")) for own in headings
            ]
