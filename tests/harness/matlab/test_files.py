"""What a .m plug-in declares, and which files belong to it. None of this needs an interpreter."""

import pytest

import symbench as sb
from symbench.harness.matlab.files import read_files

HEAD = "function X = mine(task)\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "study" / "mine.m"


@pytest.mark.parametrize(
    "call, more", [("helper(1)", []), ("feval(['hel' 'per'], 1)", ["other.m"])]
)
def test_a_plug_in_is_its_path_and_what_is_mentioned_beside_it(tmp_path, call, more):
    main = write(
        tmp_path,
        {
            "study/mine.m": f'{HEAD}% symbench: path = "../lib/**"\n% Not other.\nX = {call};',
            "study/helper.m": "hidden(1)",
            "study/private/hidden.m": "",
            "study/shim.m": "",
            "study/other.m": "",
            "lib/deep/solver.m": "feval(shim)",
            "lib/.git/junk.m": "",
        },
    )
    expected = ["mine.m", "helper.m", "hidden.m", "shim.m", "solver.m", *more]
    assert sorted(path.name for path in read_files(main).texts) == sorted(expected)
    assert read_files(main).summary == "Not other."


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
