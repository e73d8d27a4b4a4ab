"""The sampler that does an algorithm's work: a new one, or one that resumes a saved state."""

from sketch.auto.handover import HeirSampler
from sketch.auto.sampler import AutoSampler
from sketch.graph.sampler import Sampler
from sketch.graph.saved import Saved, damaged
from sketch.settings import Settings
from sketch.triest.variants import BaseSampler, FDSampler, ImprSampler
from sketch.witness.sampler import WitnessSampler

_PLAIN = {kind.algorithm: kind for kind in (FDSampler, BaseSampler, ImprSampler, WitnessSampler)}


def first_kind(settings: Settings) -> type[Sampler]:
    if settings.algorithm != "auto":
        return _PLAIN[settings.algorithm]
    return WitnessSampler if settings.window_ms or settings.window_events else AutoSampler


def resume(settings: Settings, saved: Saved) -> Sampler:
    """The state may be of any algorithm that `settings.can_resume`."""
    in_force, wanted = saved.counters.get("algorithm"), settings.algorithm
    if not (isinstance(in_force, str) and in_force in _PLAIN and settings.can_resume(in_force)):
        raise damaged(f"expected the state of {wanted}")
    if in_force == "fd" and wanted != "fd":
        watched = AutoSampler(settings)
        watched.restore(saved)
        return watched.hand_over() if wanted == "witness" or watched.is_overdue else watched
    has_taken_over = in_force == "witness" and "biased" in saved.counters
    sampler = HeirSampler(settings) if has_taken_over else _PLAIN[in_force](settings)
    sampler.restore(saved)
    return sampler
