"""The commands, their operators and their solvers. Under MPI, all ranks call them together."""

from mpiseis.api.arrays import array_of, line_of, medium_of, shots_of
from mpiseis.api.born import BornModelling, variable_projection
from mpiseis.api.calls import ResultWarning, start_mpi
from mpiseis.api.chain import run
from mpiseis.api.files import read, read_line, write
from mpiseis.api.imaging import image, lsrtm, rtm
from mpiseis.api.methods import background, epsi, fit_near_traces, model, prepare
from mpiseis.api.operators import epsi_product, ghost
from mpiseis.api.solvers import bregman, spgl1
from mpiseis.chain.image_verdict import ImageVerdict
from mpiseis.chain.result import Processed
from mpiseis.chain.verdict import Verdict
from mpiseis.common import runtime
from mpiseis.common.errors import InputError
from mpiseis.common.operator import Operator
from mpiseis.epsi.primaries import Primaries
from mpiseis.epsi.product import EpsiProduct
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.gathers.result import Gathers
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.imaging.frequency.born import Born
from mpiseis.imaging.frequency.problem import DrawProblem
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.nearfit.result import NearFit
from mpiseis.optim.bregman import Dual
from mpiseis.optim.spgl1 import Iterate
from mpiseis.prepare.redatuming import Redatuming
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Geometry, Grid, Line, Medium, TimeAxis, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shot, Shots
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.synthetic.simulate import Synthetic
from mpiseis.transforms.curvelet import Curvelets
from mpiseis.velocity.stack import Stacks

__all__ = [
    "Born", "BornModelling", "Curvelets", "DrawProblem", "Dual", "EpsiProduct", "EpsiSettings",
    "Gathers", "Geometry", "Grid", "Image", "ImageSettings", "ImageVerdict", "InputError",
    "Iterate", "Line", "LsrtmSettings", "Medium", "Monitor", "NearFit", "Operator",
    "PrepareSettings", "Primaries", "Processed", "Redatuming", "ResultWarning", "RtmSettings",
    "Shot", "Shots", "SolverSettings", "Stacks", "Synthetic", "SyntheticSettings", "TimeAxis",
    "VelocityFunction", "Verdict", "Wavelet", "array_of", "background", "bregman", "epsi",
    "epsi_product", "fit_near_traces", "ghost", "image", "line_of", "lsrtm", "medium_of", "model",
    "prepare", "read", "read_line", "rtm", "run", "shots_of", "spgl1", "variable_projection",
    "write",
]  # fmt: skip

runtime.one_blas_thread()
start_mpi()
