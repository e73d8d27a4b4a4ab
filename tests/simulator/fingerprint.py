"""A worker's state as plain values, to compare a restored one with the one that was saved.

It takes every field that is not listed here, so a new one must be saved, or be given a reason.
"""

from consumer.worker.merge import Merge
from consumer.worker.runs import Run

NOT_SAVED = {
    *("_clock", "applier", "settings", "has_new_options"),  # They belong to the process.
    "watch",  # What it knows is published with the alerts.
    *("trailing", "trailing_warnings"),  # Those messages are read again.
    "complete_at_ms",  # The time of the checkpoint stands in for a recent one.
    # These go by the process's clock, and start again from knowing nothing.
    *("raised_at", "complete_at", "_of_partitions", "_of_inputs", "_stalled"),
    *("_recent_ends", "_old_ends"),
}


def fingerprint(value):
    if isinstance(value, Merge):
        run = Run.joined(value._runs)
        facts = run.arrivals[[name for name in run.arrivals.dtype.names if name != "grace_end"]]
        return fingerprint(vars(value) | {"_runs": [run.events.rows(), facts.tolist()]})
    if isinstance(value, dict):
        return {key: fingerprint(each) for key, each in value.items() if key not in NOT_SAVED}
    if isinstance(value, set):
        return sorted(value)
    if isinstance(value, list | tuple):
        return list(map(fingerprint, value))
    if isinstance(value, int | float | str | None):
        return value
    return value.to_bytes() if hasattr(value, "to_bytes") else fingerprint(vars(value))
