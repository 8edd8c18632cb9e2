"""From curves (n, p, T) to scores (n, p, M): fixed bases, smoothing and FPCA."""

from .bases import BSpline, Fourier, Wavelet
from .fpca import FPCA
from .projecting import project, smooth
from .scores import Scores

__all__ = ["FPCA", "BSpline", "Fourier", "Scores", "Wavelet", "project", "smooth"]
