"""From a recording to numbers: errors, gain and lag, spectra, and the statistics of fading."""

from fsolab.analysis.gamma_gamma import GammaGamma, fit_gamma_gamma, gamma_gamma_density
from fsolab.analysis.spectra import Spectrum, welch

__all__ = ["GammaGamma", "Spectrum", "fit_gamma_gamma", "gamma_gamma_density", "welch"]
