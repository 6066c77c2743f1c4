"""Declipping and inpainting, with the solver that decodes the compressive mode."""

from ciss.restore.clipping import Clipping, declip, find_clipping
from ciss.restore.inpainting import inpaint
from ciss.restore.joint import declip_and_separate

__all__ = ["Clipping", "declip", "declip_and_separate", "find_clipping", "inpaint"]
