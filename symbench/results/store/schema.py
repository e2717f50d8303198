"""The columns of a store's datasets. Each file carries their meanings and units in its metadata."""

import pyarrow as pa

FORMAT_VERSION = 5
"""A format only adds columns and statuses to the one before. Absent columns read as missing."""
VERSION_KEY = b"symbench.format"

FAILURES = ("error", "killed")
UNFINISHED = (*FAILURES, "diverged")
"""The statuses of runs whose last values are no result."""

_TEXT, _COUNT, _REAL, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_TIME = pa.timestamp("us", tz="UTC")


def _column(name: str, kind: pa.DataType, meaning: str, unit: str = "") -> pa.Field:
    return pa.field(name, kind, metadata={"meaning": meaning, "unit": unit})


def _count(name: str, meaning: str, unit: str = "count") -> pa.Field:
    return _column(name, _COUNT, meaning, unit)


def _real(name: str, meaning: str, unit: str) -> pa.Field:
    return _column(name, _REAL, meaning, unit)


def _text(name: str, meaning: str) -> pa.Field:
    return _column(name, _TEXT, meaning)


def _schema(*columns: pa.Field) -> pa.Schema:
    return pa.schema(columns, metadata={VERSION_KEY: str(FORMAT_VERSION)})


_SECONDS, _COST, _PURE, _PRODUCTS = "s", "as the cost", "1", "evaluations"

_RUN_ID = _text("run_id", "A hash of the instance, seed, method, budget, threads and repeat")
_RECORD_ID = _text("record_id", "Identifies one attempt at a run, in every dataset")
_ITERATION = _count("iteration", "The number of the step. The start is 0")
_CALLS = (
    _count("evaluations", "Evaluations of the cost, with those of rejected trials"),
    _count("gradient_evaluations", "Evaluations of its gradient"),
    _count("hessian_evaluations", "Products with its Hessian, also by finite differences"),
    _real("products", "All work with the problem's matrices", _PRODUCTS),
    _real("declared_products", "The part of products that the method has declared", _PRODUCTS),
)
_TIME_TAKEN = _real("seconds", "The method's own time", _SECONDS)
_POINT = (
    _real("cost", "f(X)", _COST),
    _real("gradient_norm", "The Frobenius norm of the Riemannian gradient", "as the gradient"),
    _real("feasibility", "‖XᵀJX − J‖ in the Frobenius norm", _PURE),
    _real("raw_feasibility", "That of the method's own point, if X is its projection", _PURE),
)
_ASSESSED = (
    _real("point_error", "The Frobenius distance to the known minimiser", "as X"),
    _real("eigenvalue_error", "The ℓ₁ error of the symplectic eigenvalues", _COST),
    _column("eigenvalues", pa.list_(_REAL), "The symplectic eigenvalues that X gives", _COST),
    _real("state_error", "The reduced model's relative error in the state", _PURE),
    _real("test_error", "That error at parameters which the basis was not made from", _PURE),
    _real("energy_error", "The relative error in the energy of its state", _PURE),
    _real("own_energy_error", "The relative error of the reduced model's own energy", _PURE),
    _real("energy_drift", "The relative drift of the reduced model's own energy", _PURE),
    _real("full_seconds", "The time to simulate the full model", _SECONDS),
    _real("reduced_seconds", "The time to simulate the reduced model", _SECONDS),
    _real("accelerating_factor", "full_seconds over reduced_seconds", _PURE),
)
ASSESSMENT_COLUMNS = [column.name for column in _ASSESSED]
"""The columns that a problem's assessment fills, by returning a measure of the same name."""
_MEASURES = _text("measures", "A plug-in's own numbers, as JSON")
_SUITE, _PROBLEM = _text("suite", "The suite's name"), _text("problem", "The kind of problem")
_LABEL = _text("label", "The name that the user gave to this version of the code")

RUNS = _schema(
    # What was asked for
    _RUN_ID,
    _SUITE,
    _PROBLEM,
    _text("instance", "The kind with its sizes, and the parameters that are not defaults"),
    _text("instance_id", "A hash of those, in which a file counts by its numbers and not its name"),
    _count("n", "X has 2n rows", _PURE),
    _count("k", "X has 2k columns", _PURE),
    _count("seed", "The seed that drew the problem", _PURE),
    _column("ignores_seed", _FLAG, "Whether the kind says that every seed gives the same problem"),
    _count("repeat", "The number of the repetition, from 0", _PURE),
    _text("scheme", "The scheme, or the name of a direct or black-box method"),
    _text("metric", "The scheme's metric"),
    _text("retraction", "The scheme's retraction"),
    _text("solver", "The solver, or the word direct or black-box"),
    _LABEL,
    _text("method_id", "A hash of those five and the options that are no defaults, nor a budget"),
    _text("source", "The store that it came from, if a merge met two methods of its name"),
    # What the solver did
    _text("used_scheme", "The scheme that the solver used, which shows what auto chose"),
    _text("status", "How the run ended"),
    _count("iterations", "Accepted steps, or a black box's records"),
    *_CALLS,
    _column("unseen_work", _FLAG, "Whether the method had the problem's data and declared no work"),
    _TIME_TAKEN,
    _real("seconds_per_iteration", "The mean step, without the work at the start", _SECONDS),
    *_POINT,
    # Accuracy
    _real("initial_cost", "f at the start", _COST),
    _real("optimal_cost", "The minimum, if it is known", _COST),
    _real("cost_error", "The distance of the cost from that minimum", _COST),
    *_ASSESSED,
    _MEASURES,
    # Where time and memory went
    _real("cost_seconds", "The part of seconds spent on the cost", _SECONDS),
    _real("gradient_seconds", "The part spent on the gradient, and in the metric", _SECONDS),
    _real("retraction_seconds", "The part spent on retractions", _SECONDS),
    _real("hessian_seconds", "The part spent on Hessian products", _SECONDS),
    _real("setup_seconds", "The time to build the instance, which its runs share", _SECONDS),
    _real("cpu_seconds", "The CPU time of all threads", _SECONDS),
    _column("descheduled", _FLAG, "Whether other work kept it off the CPU in each timing"),
    _count("timings", "How often it was timed"),
    _count("peak_memory", "The most resident memory of the run's process", "bytes"),
    _text("parameters", "All the problem's parameters, as JSON"),
    _text("options", "All the method's options, as JSON. No limit is null"),
    _text("error", "Why the run failed, stalled or diverged, or why a measure is missing"),
    _text("traceback", "Python's report of the exception behind error, if there was one"),
    _column("saved", _FLAG, "Whether the run has saved arrays"),
    _column("has_checkpoints", _FLAG, "Whether it has rows among the checkpoints"),
    _column("thinned", _FLAG, "Whether its history has only the rows that rankings need"),
    # Provenance
    _RECORD_ID,
    _column("time", _TIME, "When the client stored the row", "UTC"),
    _text("host", "The machine that it ran on"),
    _text("worker", "The Dask worker that ran it"),
    _text("hardware", "cpu, blas and threads together, with the version of the timing method"),
    _text("cpu", "The processor's name"),
    _text("blas", "The BLAS library and its kernels"),
    _text("interpreter", "For a .m method, the program that ran it, with its version and BLAS"),
    _count("threads", "The threads that the run could use"),
    _count("host_workers", "The workers on that host"),
    _real("calibration_gflops", "The speed of a 400×400 matrix product there", "Gflop/s"),
    _real("reference_seconds", "The time of a fixed calculation, made during the run", _SECONDS),
    _text("environment", "Variables that may change the speed, the CPUs allowed, and niceness"),
    _text("versions", "The versions of the libraries, as JSON"),
    _text("commit", "symbench's commit"),
    _text("packages", "The name, version and commit of each plug-in package used, as JSON"),
    _text("fingerprint", "Hashes of all the numerical code, and of each plug-in used"),
    _text("reach", "Up to symbench 0.4, the parts of the numerical code that the run started from"),
    _text(
        "reach_fingerprint", "The fingerprint again. Up to 0.4, it hashed only what reach led to"
    ),
    _text("method_fingerprint", "Hashes of the method's own plug-ins. Empty if it is built in"),
)

HISTORY = _schema(
    _RUN_ID,
    _ITERATION,
    _TIME_TAKEN,
    *_POINT,
    _real("step", "The accepted step size. For trust-region, the step's length", "as the metric"),
    *_CALLS,
    _RECORD_ID,
)

CHECKPOINTS = _schema(
    _RUN_ID,
    _ITERATION,
    _TIME_TAKEN,
    *_POINT,
    *_CALLS,
    *_ASSESSED,
    _MEASURES,
    _text("error", "Why the model blew up there, or why a measure is missing"),
    _RECORD_ID,
)

CURVES = _schema(
    _RUN_ID,
    _real("time", "The time in the simulation", "as the model"),
    _real("state_error", "The reduced model's relative error in the state at that time", _PURE),
    _real("energy_error", "Its relative error in the energy at that time", _PURE),
    _RECORD_ID,
)

NAMING_COLUMNS = [
    "instance",
    "n",
    "k",
    "seed",
    "scheme",
    "metric",
    "retraction",
    "solver",
    "parameters",
    "options",
]
"""A plan has these columns of the runs too, so that runs can be selected before they exist."""

PLAN = _schema(
    _RUN_ID,
    _SUITE,
    _PROBLEM,
    _text("fingerprint", "The reach_fingerprint that the run's current row has"),
    _text("plugins", "The files of each plug-in, by its hash, as JSON"),
    _text("file_hashes", "Their names and hashes, and those behind stale runs, as JSON"),
    _LABEL,
    _text("command", "The command line that made the plan"),
    _text("recipe", "The hash of the file in sources/ that says how to make it again elsewhere"),
    _column("time", _TIME, "When the plan was made", "UTC"),
    *map(RUNS.field, NAMING_COLUMNS),
)

LINEAGE = _schema(
    _text("subject", "An instance_id, or a hash of a method's scheme, solver and label"),
    _text("version", "The hashes of the plug-ins behind it"),
    _text("replaces", "A version that was run before it, in the same store"),
    _text("source", "The name of that store, unless it is this one"),
)
DATASETS = {"runs": RUNS, "history": HISTORY, "curves": CURVES, "checkpoints": CHECKPOINTS}
SCHEMAS = {**DATASETS, "plans": PLAN, "lineage": LINEAGE}


def columns_as_markdown(schema: pa.Schema) -> str:
    """A table of a dataset's columns, with their units and meanings."""
    lines = ["| Column | Unit | Meaning |", "|---|---|---|"]
    for column in schema:
        unit, meaning = (column.metadata[key].decode() for key in (b"unit", b"meaning"))
        lines.append(f"| `{column.name}` | {unit} | {meaning} |")
    return "\n".join(lines)
