"""The options and the faults of one run, drawn from its seed."""

from dataclasses import dataclass

MINUTE = 60_000
WINDOW_MS, WINDOW_EVENTS = 10 * MINUTE, 25
TOMBSTONES_KEPT_MS = 2 * MINUTE

FAULTS = (
    *("crash", "restore", "resize", "pause", "lull", "retention", "reject", "grow", "misroute"),
    *("wrong_clock", "transaction"),
)


@dataclass
class Plan:
    algorithm: str
    window: str | None  # "time" or "events".
    order: str
    partitions: int
    relays: int
    relayed_partitions: int
    # How producers write: "json", "packed", "tombstones" or "named" (only a deletion has an
    # operation, in a field of the user's).
    style: str
    compaction: str | None  # What the keys name: the "edge" or one "end".
    skew_ms: int  # Of every producer's clock.
    stamps_skewed: bool
    wrong_by_ms: int
    start: str  # "earliest", "latest" or "time".
    relay_start: str
    faults: list

    @classmethod
    def drawn(cls, draw):
        window = draw.choice([None, "time", "time", "events"])
        partitions = draw.choice([1, 2, 3, 3])
        style = draw.choice([*["json"] * 4, *["packed", "tombstones"] * 2, *["named"] * 2])
        plan = cls(
            algorithm="witness" if window else draw.choice(["auto", "fd", "witness"]),
            window=window,
            order=draw.choice(["partition", "partition", "time"]),
            partitions=partitions,
            relays=draw.choice([0, 0, 0, 1, 1, 2]),
            relayed_partitions=draw.choice([1, *[partitions] * 3]),
            style=style,
            compaction=draw.choice([None, "edge", "edge", "end"]),
            skew_ms=draw.choice([0, 0, 0, 20 * MINUTE, -600 * MINUTE]),
            stamps_skewed=draw.random() < 0.5 or style == "tombstones",
            wrong_by_ms=round(draw.choice([0.5, 3, 3, 144, 10**5, -0.5, -3, -(10**5)]) * WINDOW_MS),
            start=draw.choice(["earliest", "earliest", "latest", "time"]),
            relay_start=draw.choice([*["earliest"] * 4, "latest", "time"]),
            faults=draw.sample(FAULTS, draw.choice([0, 1, 2, 2, 3, 3, 5])),
        )
        # The limits that docs/warnings.md lists under "What cannot be noticed".
        is_keyed = style == "tombstones" or (style == "json" and draw.random() < 0.2)
        if not is_keyed or window == "events":
            plan.compaction = None
        if style == "tombstones" and plan.compaction == "end":
            plan.compaction = "edge"
        if plan.compaction or "wrong_clock" in plan.faults:
            plan.faults = [each for each in plan.faults if each not in ("grow", "misroute")]
        if window == "events" and partitions > 1:
            plan.faults = [each for each in plan.faults if each != "wrong_clock"]
        return plan

    @property
    def may_doubt_for_ever(self):
        if self.window:  # Some doubts last until event times have passed the time of day.
            is_folded = self.relayed_partitions < self.partitions or "grow" in self.faults
            is_out_of_step = self.window == "events" and (self.relays > 1 or is_folded)
            return bool(self.relays and (self.skew_ms < 0 or is_out_of_step))
        harmless = {"crash", "restore", "pause", "lull", "wrong_clock", "transaction"}
        starts = {self.start, self.relay_start if self.relays else self.start}
        return bool({*self.faults} - harmless or self.compaction or starts != {"earliest"})
