"""The commands, their operators and their solvers. Under MPI, all ranks call them together."""

from mpiseis import process
from mpiseis.api.arrays import array_of, line_of, medium_of, shots_of
from mpiseis.api.born import BornModelling, variable_projection
from mpiseis.api.calls import ResultWarning, start_mpi
from mpiseis.api.files import read, read_line, write
from mpiseis.api.imaging import background, image, lsrtm, rtm
from mpiseis.api.methods import epsi, fit_near_traces, model, prepare
from mpiseis.api.operators import epsi_product, ghost
from mpiseis.api.solvers import bregman, spgl1
from mpiseis.api.whole import Processed, run
from mpiseis.common import Finding, InputError, Monitor
from mpiseis.common.findings import Severity
from mpiseis.common.operator import Operator
from mpiseis.demultiple.predict import Primaries
from mpiseis.demultiple.problem import EpsiProduct
from mpiseis.demultiple.settings import EpsiSettings
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.settings import ImageSettings, LsrtmSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.migration.gathers import Gathers
from mpiseis.modelling.settings import SyntheticSettings
from mpiseis.modelling.simulate import Synthetic
from mpiseis.preprocess.redatuming import Redatuming
from mpiseis.preprocess.settings import PrepareSettings
from mpiseis.qc.verdict import Verdict
from mpiseis.signal.sparsifying import Curvelets
from mpiseis.solvers.bregman import Dual
from mpiseis.solvers.spgl1 import Iterate
from mpiseis.source.result import NearFit
from mpiseis.survey import (
    Geometry,
    Grid,
    Line,
    Medium,
    Shot,
    Shots,
    TimeAxis,
    VelocityFunction,
    Wavelet,
)
from mpiseis.velocity.stack import Stacks
from mpiseis.wave.settings import SolverSettings

__all__ = [
    "Born", "BornModelling", "Curvelets", "DrawProblem", "Dual", "EpsiProduct", "EpsiSettings",
    "Finding", "Gathers", "Geometry", "Grid", "Image", "ImageSettings", "InputError",
    "Iterate", "Line", "LsrtmSettings", "Medium", "Monitor", "NearFit", "Operator",
    "PrepareSettings", "Primaries", "Processed", "Redatuming", "ResultWarning", "RtmSettings",
    "Severity",
    "Shot", "Shots", "SolverSettings", "Stacks", "Synthetic", "SyntheticSettings", "TimeAxis",
    "VelocityFunction", "Verdict", "Wavelet", "array_of", "background", "bregman", "epsi",
    "epsi_product", "fit_near_traces", "ghost", "image", "line_of", "lsrtm", "medium_of", "model",
    "prepare", "read", "read_line", "rtm", "run", "shots_of", "spgl1", "variable_projection",
    "write",
]  # fmt: skip

process.one_blas_thread()
start_mpi()
