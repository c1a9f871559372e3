from . import kernels, niching
from .base.errors import ClusterError, InputError, JaxglsWarning
from .drivers.cluster.client import Cluster
from .drivers.cpu.fused import Fused
from .drivers.gpu.batched import Batched
from .drivers.jobs import Watch
from .evaluation.comparison import compare
from .evaluation.decisions import decision_vectors
from .evaluation.scores import Scores, evaluate
from .evolution.variation import Variation
from .plots.routes import plot_routes
from .problem.checker import check_solution
from .problem.formats.routes_file import read_routes, write_routes
from .problem.formats.sol_file import read_solution, write_solution
from .problem.formats.stops_file import read_stops
from .problem.formats.vrp_file import read_instance, write_instance
from .problem.generator import generate_instances
from .problem.instance import Instance
from .recording.recording import Recording, record
from .rules.export import to_latex, to_python
from .rules.language import Language
from .rules.library import parse_rule, write_rule
from .rules.simplify import simplify
from .rules.tree import Rule
from .search.settings import SearchSettings
from .solving.solver import FleetError, Result, solve
from .study.config import StudyConfig
from .study.config_file import read_study_config
from .study.report.page import write_report
from .study.runner import run_study
from .training.config import TrainConfig
from .training.race import RaceSettings
from .training.runner import train
from .training.trainer import Trainer
from .training.tuning import tune

__version__: str

__all__ = [
    "Batched",
    "Cluster",
    "ClusterError",
    "FleetError",
    "Fused",
    "InputError",
    "Instance",
    "JaxglsWarning",
    "Language",
    "RaceSettings",
    "Recording",
    "Result",
    "Rule",
    "Scores",
    "SearchSettings",
    "StudyConfig",
    "TrainConfig",
    "Trainer",
    "Variation",
    "Watch",
    "check_solution",
    "compare",
    "decision_vectors",
    "evaluate",
    "generate_instances",
    "kernels",
    "niching",
    "parse_rule",
    "plot_routes",
    "read_instance",
    "read_routes",
    "read_solution",
    "read_stops",
    "read_study_config",
    "record",
    "run_study",
    "simplify",
    "solve",
    "to_latex",
    "to_python",
    "train",
    "tune",
    "write_instance",
    "write_report",
    "write_routes",
    "write_rule",
    "write_solution",
]
