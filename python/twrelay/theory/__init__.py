"""The paper's bounds and preamble design.

docs/reference/theory.md maps its equations to these names.
"""

from ..dsp.preamble import optimal_angle
from .angles import approximate_angle, degradation, optimal_angles, taylor_terms
from .bounds import acrb, emcb, gamma, gcrb, mcrb, whole_burst_crb
from .design import Design, design_preamble

__all__ = [
    "Design",
    "acrb",
    "approximate_angle",
    "degradation",
    "design_preamble",
    "emcb",
    "gamma",
    "gcrb",
    "mcrb",
    "optimal_angle",
    "optimal_angles",
    "taylor_terms",
    "whole_burst_crb",
]
