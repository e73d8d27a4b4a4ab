"""Chooses the sampler for a new sketch, or for one that continues from a saved state."""

from sketch.auto.handover import SuccessorSampler
from sketch.auto.sampler import AutoSampler
from sketch.graph.sampler import Sampler
from sketch.graph.saved import Saved, damaged
from sketch.settings import Settings
from sketch.triest.variants import BaseSampler, FDSampler, ImprSampler
from sketch.witness.sampler import WitnessSampler

_PLAIN = {kind.algorithm: kind for kind in (FDSampler, BaseSampler, ImprSampler, WitnessSampler)}


def sampler_class(settings: Settings) -> type[Sampler]:
    """The class of the sampler that a new sketch starts with."""
    if settings.algorithm != "auto":
        return _PLAIN[settings.algorithm]
    return WitnessSampler if settings.window else AutoSampler


def resume(settings: Settings, saved: Saved) -> Sampler:
    """A sampler with the saved state, which may be from any algorithm that it `can_resume`."""
    in_force, wanted = saved.counters.get("algorithm"), settings.algorithm
    if not (isinstance(in_force, str) and in_force in _PLAIN and settings.can_resume(in_force)):
        raise damaged(f"expected the state of {wanted}")
    if in_force == "fd" and wanted != "fd":
        watched = AutoSampler(settings)
        watched.restore(saved)
        return watched.hand_over() if wanted == "witness" or watched.needs_handover else watched
    has_taken_over = in_force == "witness" and "biased" in saved.counters
    sampler = SuccessorSampler(settings) if has_taken_over else _PLAIN[in_force](settings)
    sampler.restore(saved)
    return sampler
