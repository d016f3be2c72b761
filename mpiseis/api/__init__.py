"""The commands as functions on NumPy arrays. Under MPI, every rank calls them together."""

from mpiseis.api.arrays import array_of, line_of, medium_of, shots_of
from mpiseis.api.imaging import image, lsrtm, rtm
from mpiseis.api.methods import background, epsi, model, prepare, run
from mpiseis.chain.image_verdict import ImageVerdict
from mpiseis.chain.result import Processed
from mpiseis.chain.verdict import Verdict
from mpiseis.common import runtime
from mpiseis.common.errors import InputError
from mpiseis.epsi.primaries import Primaries
from mpiseis.epsi.settings import EpsiSettings
from mpiseis.gathers.result import Gathers
from mpiseis.helmholtz.settings import SolverSettings
from mpiseis.imaging.frequency.settings import ImageSettings, RtmSettings
from mpiseis.imaging.shared.result import Image
from mpiseis.imaging.time.settings import LsrtmSettings
from mpiseis.prepare.settings import PrepareSettings
from mpiseis.progress.monitor import Monitor
from mpiseis.survey import Geometry, Grid, Line, Medium, TimeAxis, Wavelet
from mpiseis.survey.picks import VelocityFunction
from mpiseis.survey.shots import Shot, Shots
from mpiseis.synthetic.settings import SyntheticSettings
from mpiseis.synthetic.simulate import Synthetic
from mpiseis.velocity.stack import Stacks

__all__ = [
    "EpsiSettings", "Gathers", "Geometry", "Grid", "Image", "ImageSettings", "ImageVerdict",
    "InputError", "Line", "LsrtmSettings", "Medium", "Monitor", "PrepareSettings", "Primaries",
    "Processed", "RtmSettings", "Shot", "Shots", "SolverSettings", "Stacks", "Synthetic",
    "SyntheticSettings", "TimeAxis", "VelocityFunction", "Verdict", "Wavelet", "array_of",
    "background", "epsi", "image", "line_of", "lsrtm", "medium_of", "model", "prepare", "rtm",
    "run", "shots_of",
]  # fmt: skip

runtime.one_blas_thread()
