"""From curves (n, p, T) to scores (n, p, M): fixed bases, smoothing and FPCA."""

from .bases import BSpline, Fourier, Wavelet
from .fpca import FPCA
from .projecting import project, smooth
from .scores import Scores
from .validation import SizeChoice, choose_size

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
