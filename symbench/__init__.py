"""Solvers and distributed benchmarks for optimisation on the symplectic Stiefel manifold.

The names in ``__all__`` are the public interface. Each loads on first use, so importing the
package costs nothing and the solvers never pull in Dask, pandas or matplotlib.
"""

import ast
from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.5.0"

# The one list of public names. To add a name, add its import here.
if TYPE_CHECKING:
    from symbench.errors import ClusterError as ClusterError
    from symbench.errors import ConvergenceError as ConvergenceError
    from symbench.errors import InputError as InputError
    from symbench.errors import SRBreakdownError as SRBreakdownError
    from symbench.errors import StoreError as StoreError
    from symbench.errors import SymbenchError as SymbenchError
    from symbench.errors import SymbenchWarning as SymbenchWarning
    from symbench.files import read_matrix as read_matrix
    from symbench.harness.cluster.run import run as run
    from symbench.harness.suite.check import check as check
    from symbench.linalg.gyroscopic import GyroscopicMatrix as GyroscopicMatrix
    from symbench.manifold.metrics import CanonicalMetric as CanonicalMetric
    from symbench.manifold.metrics import EuclideanMetric as EuclideanMetric
    from symbench.manifold.metrics import Metric as Metric
    from symbench.manifold.metrics import register_metric as register_metric
    from symbench.manifold.poisson import feasibility as feasibility
    from symbench.manifold.poisson import identity_point as identity_point
    from symbench.manifold.retractions import register_retraction as register_retraction
    from symbench.manifold.retractions import retract as retract
    from symbench.manifold.sr import sr_decomposition as sr_decomposition
    from symbench.problems.base import Assessment as Assessment
    from symbench.problems.base import DataFile as DataFile
    from symbench.problems.base import Instance as Instance
    from symbench.problems.base import Problem as Problem
    from symbench.problems.base import register_problem as register_problem
    from symbench.problems.reduction import ReductionProblem as ReductionProblem
    from symbench.reduction.bases import symplectic_basis as symplectic_basis
    from symbench.reduction.integrate import Trajectory as Trajectory
    from symbench.reduction.integrate import simulate as simulate
    from symbench.reduction.models import hamiltonian_model as hamiltonian_model
    from symbench.reduction.projection import ProjectionCost as ProjectionCost
    from symbench.reduction.reduced import ReducedModel as ReducedModel
    from symbench.reduction.system import HamiltonianSystem as HamiltonianSystem
    from symbench.reduction.system import Nonlinearity as Nonlinearity
    from symbench.report.figures import figure as figure
    from symbench.report.pack.writing import pack as pack
    from symbench.report.page.offline import write_report as write_report
    from symbench.report.retractions import measure_retractions as measure_retractions
    from symbench.report.text import format_table as format_table
    from symbench.results.analysis.compare import compare as compare
    from symbench.results.analysis.effects import effects as effects
    from symbench.results.analysis.profiles import data_profile as data_profile
    from symbench.results.analysis.profiles import performance_profile as performance_profile
    from symbench.results.analysis.ranking import ranking as ranking
    from symbench.results.analysis.tables import table as table
    from symbench.results.analysis.to_target import to_target as to_target
    from symbench.results.paper.claims import verify as verify
    from symbench.results.paper.tables import paper_table as paper_table
    from symbench.results.store.merge import merge as merge
    from symbench.results.store.reading import Results as Results
    from symbench.results.store.reading import load as load
    from symbench.results.store.status import status as status
    from symbench.solvers.autodiff import autodiff as autodiff
    from symbench.solvers.cost import Cost as Cost
    from symbench.solvers.methods import register_method as register_method
    from symbench.solvers.minimize import Result as Result
    from symbench.solvers.minimize import minimize as minimize
    from symbench.solvers.nearest import nearest_symplectic as nearest_symplectic
    from symbench.solvers.quadratic import TargetCost as TargetCost
    from symbench.solvers.quadratic import TraceCost as TraceCost
    from symbench.solvers.search import Iterate as Iterate
    from symbench.solvers.search import Search as Search
    from symbench.solvers.search import register_solver as register_solver
    from symbench.spectra.eigenpairs import symplectic_eigh as symplectic_eigh
    from symbench.spectra.williamson import williamson as williamson
    from symbench.tracking.benchmarks import asv_benchmarks as asv_benchmarks


def _read_homes() -> dict[str, str]:
    """The module of each public name, from the imports above, which only type checkers follow."""
    with open(__file__, "rb") as source:
        blocks = [node for node in ast.parse(source.read()).body if isinstance(node, ast.If)]
    return {
        alias.name: node.module.removeprefix("symbench.")
        for node in blocks[0].body
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }


_HOME_OF = _read_homes()
__all__ = sorted(_HOME_OF)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'symbench' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"symbench.{_HOME_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
