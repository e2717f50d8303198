"""What a .m plug-in declares, and which files belong to it. None of this needs an interpreter."""

import pytest

import symbench as sb
from symbench.harness import folders
from symbench.harness.matlab import contents
from symbench.harness.matlab.files import PlacedFiles, read_files

HEAD = "function X = mine(task)\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "study" / "mine.m"


STUDY = {
    "study/helper.m": "",
    "study/kernel.mex": "compiled",
    "study/private/hidden.m": "",
    "study/@my_cache/get.m": "",
    "study/rival.m": 'function X = rival(task)\n% symbench: path = "rival_lib"',
    "study/rival_lib/theirs.m": "",
    "study/listed.m": "function X = listed(t)",
    "study/variant.m": "% A comment.\nfunction X = variant(task)",
    "study/tuned.txt": "5",
    "study/output.txt": "",
    "study/tables/steps.csv": "5",
    "study/suite.toml": "seeds = [0]",
    "study/rival.py": "pass",
    "study/results/runs/a.bin": "1",
    "study/results/plans/a.bin": "1",
    "lib/deep/solver.m": "",
    "lib/deep/weights.mat": "1",
    "lib/README.md": "Hello",
    "lib/.git/junk.m": "",
}
ALWAYS = {"mine.m", "helper.m", "kernel.mex", "hidden.m", "get.m", "solver.m"}
ALWAYS |= {"tuned.txt", "weights.mat"}


@pytest.mark.parametrize(
    "body, more",
    [
        ("X = 1;", set()),
        ("X = rival(task);", {"rival.m", "theirs.m"}),
        ("% symbench: options = { rule = 'listed' }", {"listed.m"}),
        ("X = feval(task.options.rule, task);", {"variant.m"}),
        ("fileread('suite.toml');", {"suite.toml"}),
        ("load(['tables/', name]);", {"steps.csv"}),
        ("here = mfilename('fullpath');", {"steps.csv", "theirs.m"}),
    ],
)
def test_a_method_is_what_it_can_load_and_not_the_study_beside_it(tmp_path, body, more):
    text = f'{HEAD}% symbench: path = "../lib/**"\n% Not rival.\n{body}'
    main = write(tmp_path, STUDY | {"study/mine.m": text})
    files = read_files(main, [main, main.with_name("listed.m")])
    assert {path.name for path in files.carried} == ALWAYS | more
    assert files.summary == "Not rival."


@pytest.mark.parametrize("changed", ["tuned.txt", "helper.mex", "private/new.m"])
def test_folders_are_used_in_place_until_they_differ(tmp_path, changed):
    main = write(tmp_path, STUDY | {"study/mine.m": f"{HEAD}load tuned.txt"})
    files = read_files(main)
    placed = PlacedFiles(files, tmp_path / "copy")
    assert placed.folders == [main.parent] and placed.is_untouched()
    (main.parent / changed).write_text("edited")
    (copy,) = PlacedFiles(files, tmp_path / "copy").folders
    assert copy.is_relative_to(tmp_path / "copy")
    assert [(copy / name).read_text() for name in ("tuned.txt", "kernel.mex")] == ["5", "compiled"]
    assert not (copy / "helper.mex").exists() and not (copy / "private/new.m").exists()


def test_a_file_too_large_to_travel_must_be_on_the_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "MAX_CARRIED_BYTES", 100)
    main = write(tmp_path, {"study/mine.m": f"{HEAD}load big.txt", "study/big.txt": "1" * 101})
    files = read_files(main)
    main.unlink()
    (copy,) = PlacedFiles(files, tmp_path / "first").folders
    assert (copy / "big.txt").read_text() == "1" * 101
    main.with_name("big.txt").write_text("2")
    with pytest.raises(OSError, match=r"big\.txt is missing or differs here"):
        PlacedFiles(files, tmp_path / "second")


def test_a_path_with_too_many_files_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "_MOST_FILES", 2)
    main = write(tmp_path, STUDY | {"study/mine.m": f'{HEAD}% symbench: path = "../lib"'})
    with pytest.raises(sb.InputError, match="lib has over 2 files"):
        read_files(main)


@pytest.mark.parametrize(
    "text, message",
    [
        ("X = 1;", "must define a function"),
        (f"{HEAD}% symbench: option = {{}}", "Did you mean 'options'"),
        (f"{HEAD}% symbench: options = {{a = }}", "not valid TOML"),
        (f"{HEAD}% symbench: options = 3", "must be a table"),
        (f"{HEAD}% symbench: path = 3", "must be a list"),
        (f"{HEAD}% symbench: options = {{a = [1]}}", "default of the option 'a'"),
        (f"{HEAD}% symbench: path = ['nowhere']", "no folder"),
    ],
)
def test_a_bad_declaration_is_named(tmp_path, text, message):
    with pytest.raises(sb.InputError, match=rf"mine\.m.*{message}"):
        sb.check(write(tmp_path, {"study/mine.m": text}))


def test_a_missing_interpreter_is_named_before_any_run(tmp_path, monkeypatch):
    main = write(tmp_path, {"study/mine.m": HEAD})
    suite = {"plugins": [main], "schemes": ["SRE", "mine"], "problems": [{"kind": "sum-gate"}]}
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sb.InputError, match="apt install octave"):
        sb.run(suite, tmp_path / "store")
    assert not (tmp_path / "store").exists()
