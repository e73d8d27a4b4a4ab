"""Holds what the worker publishes against what the producers meant.

A warning excuses nothing. Only what the simulation really did to the stream does.
"""

from tests.simulator.plan import WINDOW_MS
from tests.simulator.processes import alert_rules, sketch_settings
from tests.simulator.truth import groups_of, true_alerts, true_counts

ROOMY, CRAMPED = 100, 8  # Sample sizes.
LONGEST_BURST = 3  # Of wrong times.


class Judge:
    """The simulation sets these flags. `is_late` is cleared at each pause, and the others stay."""

    def __init__(self, plan, producers, clock):
        self.may_have_lost = False  # Messages were deleted unread, skipped or damaged.
        self.was_cramped = False  # The sample was too small.
        self.has_wrong_clocks = False
        self.is_late = self.was_late = False  # Events were held back for longer than any wait.
        self._plan, self._producers, self._clock = plan, producers, clock

    def held_back(self):
        self.is_late = self.was_late = True

    def on_the_way(self, fields):
        """An exact count is that of the first so many events."""
        plan, meant, end = self._plan, self._producers.meant, fields.get("window_end")
        if not fields["exact"]:
            assert fields["warning"] or fields["low"] < fields["high"], "no reason is given"
            return
        # A late start may begin at a burst from a wrong clock, which nothing contradicts yet.
        if plan.window == "time" and plan.skew_ms == 0 and fields["events"] > LONGEST_BURST:
            assert end <= self._clock.now_ms() + WINDOW_MS / 16, "a wrong clock moved the window"
        # Until the end of a compacted topic is reached, there is no graph that it stands for.
        is_unordered = plan.order == "partition" or plan.times in ("coarse", "tied")
        if is_unordered or self.is_late or self.has_wrong_clocks or plan.compaction:
            return
        least = max(fields["events"] - self._producers.extra, 0)
        most = len(meant) if self.may_have_lost else fields["events"]
        found = fields["triangles"], fields["edges"]
        truths = (
            true_counts(meant[:count], plan.window, end) for count in range(most, least - 1, -1)
        )
        assert any(found in each for each in truths), f"{found} was never the count"

    def at_a_pause(self, fields, alerts):
        """The count is that of all the events, and exact, unless something has ruled that out."""
        plan, meant, self.is_late = self._plan, self._producers.meant, False
        is_unknown = self.may_have_lost or self.was_cramped or plan.may_tie
        is_unknown |= bool(plan.window) and self.has_wrong_clocks
        # The deletion of a vertex cannot spare the newer edges that were counted before it.
        is_unmerged = plan.order == "partition" or self.was_late or self.has_wrong_clocks
        is_unknown |= plan.style == "accounts" and is_unmerged
        is_misplaced = self.was_late and plan.window == "events"
        if fields["exact"] or not (is_unknown or is_misplaced):
            truths = list(true_counts(meant, plan.window, fields.get("window_end")))
            found = fields["triangles"], fields["edges"]
            assert found in truths, f"{found} is not {truths[0]}"
        if is_unknown or plan.compaction or (self.was_late and plan.window):
            return
        # A few events that take the window past the time of day look like a wrong clock.
        is_ahead = fields["warning_codes"].startswith("window_ahead") and plan.skew_ms > 0
        assert fields["exact"] or is_ahead, f"it is not exact, for {fields['warning_codes']}"
        if plan.has_rings:
            expected = true_alerts(meant, sketch_settings(plan, ROOMY), alert_rules(plan))
            assert groups_of(alerts) == expected, (
                f"the alerts {groups_of(alerts)} are not {expected}"
            )
