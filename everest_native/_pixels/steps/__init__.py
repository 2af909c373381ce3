"""The steps in which the missions' pixels are treated differently. Each mission has its list, in its own file."""

from ..._base.missions import K2, KEPLER, OTHER, TESS, Mission
from . import kepler, tess
from .kinds import PixelSteps

_STEPS = {K2.name: kepler.STEPS, KEPLER.name: kepler.STEPS, TESS.name: tess.STEPS, OTHER.name: kepler.STEPS}


def steps_for(mission: Mission) -> PixelSteps:
    return _STEPS[mission.name]
