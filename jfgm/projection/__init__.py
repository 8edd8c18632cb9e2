"""From curves (n, p, T) to scores (n, p, M): fixed bases, smoothing and FPCA."""

from jfgm.projection.bases import BSpline, Fourier, Wavelet
from jfgm.projection.fpca import FPCA
from jfgm.projection.projecting import project, smooth
from jfgm.projection.scores import Scores
from jfgm.projection.validation import SizeChoice, choose_size

__all__ = [
    "FPCA",
    "BSpline",
    "Fourier",
    "Scores",
    "SizeChoice",
    "Wavelet",
    "choose_size",
    "project",
    "smooth",
]
