import numpy as np
import pytest

from symbench.cli.arguments import parse_overrides
from symbench.errors import SymbenchWarning
from symbench.harness.suite.file import built_in_suites
from symbench.harness.suite.plan import planned

SPSD = '[[problems]]\nkind = "spsd"\nn = 10\n'
SUITE = f'schemes = ["SRE", "QGeoC"]\nseeds = [0, 1]\n[options]\nmax_step = 0.5\n{SPSD}k = [2, 3]\n'


@pytest.fixture
def runs(tmp_path):
    def expand(text, **narrowing):
        (tmp_path / "s.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        with planned(tmp_path / "s.toml", **narrowing) as plan:
            found = list(plan.runs())
            assert plan.size == len(found)
            return found

    return expand


def ids(runs):
    return {run.id for run in runs}


@pytest.mark.parametrize("name", built_in_suites())
def test_built_in_suites_plan(name):
    sizes = {"target": 18, "eigen": 14, "step-cost": 24, "reduction": 85, "paper": 141}
    with planned(name) as plan:
        assert len(ids(plan.runs())) == sizes.get(name, plan.size) > 0


@pytest.mark.parametrize(
    "variant",
    [
        SUITE.encode("utf-8-sig"),
        SUITE.replace("\n", "\r\n").encode("utf-16"),
        ("# Schrödinger\n" + SUITE).encode("cp1252"),
        SUITE.replace('"SRE", "QGeoC"', '"qgeoc", "sre", "SRE"').replace("spsd", "SPSD"),
        SUITE.replace("n = 10", "n = 1e1\nm = 2").replace("[2, 3]", "[3.0, 2]"),
        SUITE.replace("0.5", "5.0D-01\nmax_iterations = 5e3"),
        SUITE.replace("0.5", "0,5"),
        'name = "other"\ntimeout = 5\n' + SUITE + SPSD + "k = 2\n",
    ],
)
def test_run_ids_ignore_order_and_spelling(runs, variant):
    assert ids(runs(variant)) == ids(runs(SUITE))
    assert len(runs(variant)) == 8


@pytest.mark.parametrize(
    "change", [{"max_step": 0.6}, {"m": 1}, {"seeds": 5}, {"threads": 2}, {"solvers": "cg"}]
)
def test_run_ids_follow_what_was_asked(runs, change):
    assert not ids(runs(SUITE, overrides=change)) & ids(runs(SUITE))


def test_run_ids_follow_a_files_content(runs, tmp_path):
    np.save(tmp_path / "A.npy", np.eye(2))
    suite = '[[problems]]\nkind = "matrix"\nmatrix = "{}"'
    for text, same in (("1 0\n0 1", True), ("2 0\n0 1", False)):
        (tmp_path / "B.txt").write_text(text)
        assert (ids(runs(suite.format("A.npy"))) == ids(runs(suite.format("B.txt")))) == same


def test_long_runs_come_first_and_schemes_take_turns(runs):
    found = runs(f'schemes = ["SRC", "SRE"]\nrepeats = 2\n{SPSD}'.replace("10", "[10, 50]"))
    assert [run.case.problem.n for run in found] == [50] * 4 + [10] * 4
    assert [run.method.scheme for run in found[:4]] == ["SRC", "SRE", "SRE", "SRC"]


@pytest.mark.filterwarnings("ignore:.*sets its own")
def test_the_closest_setting_wins(runs, tmp_path):
    (tmp_path / "inner.toml").write_text(f'retractions = "sr"\n{SPSD}options.rho = [1, 2]\n')
    outer = (
        'include = "inner.toml"\nmetrics = "weighted"\nretractions = "cayley"\noptions.rho = 3\n'
    )
    found = [(run.method.scheme, run.method.options["rho"]) for run in runs(outer)]
    assert found == [("SRW", 1), ("SRW", 2)]
    (run,) = runs(outer, overrides={"spsd.rho": 4, "schemes": "QGeoE"})
    assert (run.method.scheme, run.method.options["rho"]) == ("QGeoE", 4)


def test_only_narrows(runs):
    (run,) = runs(SUITE + '[[problems]]\nkind = "sum-gate"', only={"*": "sre", "k": 3, "seed": 1})
    assert (run.case.label, run.method.scheme, run.seed) == ("spsd n=10 k=3", "SRE", 1)


@pytest.mark.parametrize(
    "text, narrowing, message",
    [
        ("", {}, r"no \[\[problems\]\]"),
        ("seeds = [0,", {}, "not valid TOML"),
        (SPSD + "k = 2,3", {}, r"line 4.*a list as \[1, 5\]"),
        ('name = "Schrödinger"'.encode("cp1252"), {}, "line 1.*UTF-8"),
        ("seed = 1\n" + SPSD, {}, "unknown key 'seed'. Did you mean 'seeds'"),
        ("max_step = 1\n" + SPSD, {}, r"under \[options\]"),
        ("seeds = [-1]\n" + SPSD, {}, "seeds 1.*-1"),
        ("seeds = []\n" + SPSD, {}, "seeds.*at least 1"),
        ("repeats = true\n" + SPSD, {}, "repeats.*number"),
        ('schemes = "SRX"\n' + SPSD, {}, "unknown scheme 'SRX'. Did you mean 'SR"),
        ('solvers = "mine"\n' + SPSD, {}, "unknown solver 'mine'.* If it is your own, "),
        ('schemes = "SRE"\nmetrics = "E"\n' + SPSD, {}, "not both"),
        ('include = "s.toml"\n' + SPSD, {}, "includes itself"),
        ('plugins = "absent.py"\n' + SPSD, {}, "absent.py: No such file"),
        ("[[problems]]\nn = 1", {}, "problems 1 kind: is required"),
        (SPSD.replace("spsd", "spds"), {}, "problem 1.*Did you mean 'spsd'"),
        (SPSD + "kk = 1", {}, "Did you mean 'k'"),
        (SPSD + "k = 11", {}, "k = 11 and n = 10"),
        (SPSD + "k = 2.5", {}, "k should be a valid integer.*2.5"),
        (SPSD + "options.max_stp = 1", {}, "Did you mean 'max_step'"),
        (SPSD + "options.rho = -1", {}, "rho.*-1"),
        ('[[problems]]\nkind = "sum-gate"\nstart = "sadle"', {}, "Did you mean 'saddle'"),
        ('[[problems]]\nkind = "wave"\nsnapshots = 2', {}, "2 snapshots hold at most 4 modes"),
        ('[[problems]]\nkind = "matrix"', {}, "matrix is required"),
        ('[[problems]]\nkind = "matrix"\nmatrix = "absent.csv"', {}, "absent.csv: no such file"),
        ("repeats = 1e9\n" + SPSD, {}, "6,000,000,000 runs, past the limit"),
        (SPSD, {"overrides": {"max_iter": 1}}, "Did you mean 'max_iterations'"),
        (SPSD, {"overrides": {"wave.k": 1}}, "no problem of kind 'wave'"),
        (SPSD, {"only": {"scheme": "SRW"}}, "unknown scheme in this suite"),
        (SPSD, {"only": {"sheme": "SRE"}}, "Did you mean 'scheme'"),
    ],
)
def test_bad_suites(runs, text, narrowing, message):
    with pytest.raises(ValueError, match=message):
        runs(text, **narrowing)


@pytest.mark.parametrize(
    "A, start, message",
    [
        (np.eye(3), np.eye(2), "odd shape"),
        (np.diag([1.0, -2]), np.eye(2), "A.npy.*indefinite.*-2"),
        (np.tri(2), np.eye(2), "A.npy must be symmetric"),
        (np.eye(2) * 1j, np.eye(2), "A.npy.*complex"),
        (np.eye(2), 2 * np.eye(2), "start.npy is not symplectic: .* = 4.24"),
        (np.eye(2), np.eye(4), r"shape \(2, 2\)"),
    ],
)
def test_bad_matrices_are_refused_while_planning(runs, tmp_path, A, start, message):
    np.save(tmp_path / "A.npy", A), np.save(tmp_path / "start.npy", start)
    with pytest.raises(ValueError, match=message):
        runs('[[problems]]\nkind = "matrix"\nmatrix = "A.npy"\nstart = "start.npy"')


def test_a_key_that_an_included_suite_overrides_is_named_with_the_flag_that_works(runs):
    text = 'include = "standard-quick"\nseeds = [4, 5]'
    with pytest.warns(SymbenchWarning, match=r"sets seeds.*--set 'seeds=\[4,5\]'"):
        assert {run.seed for run in runs(text)} == {0}
    assert {run.seed for run in runs(text, overrides={"seeds": [4, 5]})} == {4, 5}


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a.b"', " 'a' "])
def test_a_dotted_key_of_many_parts_is_refused_before_it_is_parsed(runs, line, part):
    with pytest.raises(ValueError, match="nested more than"):
        runs(line.format(".".join([part] * 100_000)))


@pytest.mark.parametrize("in_file", [True, False])
def test_a_comma_is_read_in_the_one_way_that_is_valid(runs, in_file):
    def expand(key, value, table="[options]"):
        text = f"schemes = 'SRE'\n{table}\n{key} = {value if in_file else 1}\n{SPSD}"
        return runs(text, overrides={} if in_file else parse_overrides([f"{key}={value}"]))

    with pytest.raises(ValueError, match=r"Write 0.1 for one number, or \[0,1\] for two"):
        expand("averaging", "0,1")
    assert [run.method.options["averaging"] for run in expand("averaging", "0,5")] == [0.5]
    assert sorted(run.seed for run in expand("seeds", "0,1", "")) == [0, 1]
    assert len(runs(f"schemes = 'SRE'\n{SPSD}m = 0,2")) == 2


def chain_of_includes(folder, levels, width):
    for level in range(levels):
        (folder / f"{level}.toml").write_text(f"include = {[f'{level + 1}.toml'] * width}")
    (folder / f"{levels}.toml").write_text(f"{SPSD}checkpoints = true")
    return 'schemes = "SRE"\ninclude = "0.toml"'


def test_includes_are_limited_in_depth_and_in_repeats(runs, tmp_path, monkeypatch):
    monkeypatch.setattr("symbench.harness.suite.file._MOST_REPEATED", 50)
    (run,) = runs(chain_of_includes(tmp_path, 2, 2))
    assert run.method.settings.checkpoints
    with pytest.raises(ValueError, match="repeat more than 50"):
        runs(chain_of_includes(tmp_path, 8, 10))
    with pytest.raises(ValueError, match="nested more than 100 deep"):
        runs(chain_of_includes(tmp_path, 110, 1))


@pytest.mark.parametrize(
    "head, tables, size",
    [("", 1, "1,500,000"), ("schemes = 'SRE'\nrepeats = 5", 1, "1,250,000"), ("", 2, "3,000,000")],
)
def test_a_grid_of_options_is_counted_before_it_is_made(runs, monkeypatch, head, tables, size):
    monkeypatch.delattr("symbench.harness.suite.methods.MethodGrid.methods")
    values = [i / 1000 for i in range(1, 501)]
    with pytest.raises(ValueError, match=f"{size} runs, past the limit"):
        runs(f"{head}\n[options]\naveraging = {values}\nbacktracking = {values}\n{SPSD * tables}")


PLUGIN = """
from dataclasses import field
import symbench as sb

@sb.register_solver("growing", options={options})
def growing(search, current):
    yield from ()

@sb.register_problem("mine")
class Mine(sb.Problem):
    n: int = 3
    k: int = 1
    {parameter}
"""


@pytest.fixture
def with_plugin(runs, tmp_path):
    def expand(options, parameter, overrides):
        (tmp_path / "mine.py").write_text(PLUGIN.format(options=options, parameter=parameter))
        head = 'plugins = "mine.py"\nschemes = "SRE"\nsolvers = "growing"\n'
        found = runs(f'{head}{SPSD}[[problems]]\nkind = "mine"', overrides=overrides)
        return sorted(found, key=lambda run: run.case.problem.n)

    return expand


@pytest.mark.parametrize(
    "key, options, parameter",
    [
        ("options.m", [4, 4], 2),
        ("spsd.options.m", [3, 4], 2),
        ("spsd.m", [3, 3], 4),
        ("mine.m", [4, 3], 2),
    ],
)
def test_a_prefix_of_set_is_obeyed(with_plugin, key, options, parameter):
    found = with_plugin({"m": 3}, "", {key: 4})
    assert [run.method.options["m"] for run in found] == options
    assert found[1].case.problem.m == parameter


@pytest.mark.parametrize(
    "key, message",
    [("m", r"options\.m for the option, or spsd\.m"), ("options.k", "option to set")],
)
def test_set_does_not_guess_between_an_option_and_a_parameter(with_plugin, key, message):
    with pytest.raises(ValueError, match=message):
        with_plugin({"m": 3}, "", {key: 4})


@pytest.mark.parametrize("value", [1, 7])
def test_a_plugin_keeps_the_name_checkpoints(with_plugin, value):
    as_option = with_plugin({"checkpoints": 3}, "", {"checkpoints": value})
    assert [run.method.options["checkpoints"] for run in as_option] == [value] * 2
    as_parameter = with_plugin({}, "checkpoints: int = 3", {"checkpoints": value})
    assert as_parameter[0].case.problem.checkpoints == value
    assert not any(run.method.settings.checkpoints for run in [*as_option, *as_parameter])


def test_a_default_factory_gives_a_default(with_plugin):
    parameter = "weights: list[float] = field(default_factory=lambda: [1.0, 2.0])"
    usual, spelled, other = (
        with_plugin({}, parameter, overrides)[0]
        for overrides in ({}, {"weights": [1, 2]}, {"weights": [3]})
    )
    assert (usual.case.problem.weights, usual.case.label) == ([1, 2], "mine n=3 k=1")
    assert usual.id == spelled.id != other.id


def test_the_option_of_a_method_that_does_not_run_leaves_a_name_free(with_plugin):
    assert with_plugin({}, "penalty: float = 1", {"penalty": 2})[0].case.problem.penalty == 2
    with pytest.raises(ValueError, match="both an option and a parameter"):
        with_plugin({}, "penalty: float = 1", {"penalty": 2, "schemes": "constraint-dissolving"})


def test_an_array_as_a_default_is_refused_by_name(with_plugin):
    with pytest.raises(ValueError, match="weights has an array"):
        with_plugin({}, "weights: list = field(default_factory=sb.identity_point(1, 1).copy)", {})
