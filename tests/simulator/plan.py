"""The options and the faults of one run, drawn from its seed."""

from dataclasses import dataclass

MINUTE = 60_000
WINDOW_MS, WINDOW_EVENTS = 10 * MINUTE, 25
TOMBSTONES_KEPT_MS = 2 * MINUTE

FAULTS = (
    *("crash", "restore", "resize", "pause", "lull", "retention", "reject", "grow", "delay"),
    *("wrong_clock", "transaction", "abort", "retry"),
)
# "signs" and "packed" have + and -. In "named", only a deletion has an operation, in a field of the
# user's. "rows" have ids, and "accounts" are follows of which whole vertices are deleted too.
STYLES = ("signs", "packed", "tombstones", "named", "follows", "rows", "accounts")


@dataclass
class Plan:
    algorithm: str
    window: str | None  # "time" or "events".
    order: str
    partitions: int
    relays: int
    relayed_partitions: int
    has_standby: bool
    accepts_gaps: bool
    style: str
    is_keyed: bool
    has_filter: bool
    has_rings: bool
    # The events' "own"; "kafka"'s alone; "coarse" ones that Kafka's settle; or both coarse: "tied".
    times: str
    compaction: str | None  # What the keys name: the "edge" or one "end".
    skew_ms: int  # Of every producer's clock.
    stamps_skewed: bool
    wrong_by_ms: int
    start: str | None  # "earliest", "latest" or "time".
    relay_start: str
    faults: list

    @classmethod
    def drawn(cls, draw):
        window = draw.choice([None, None, "time", "time", "time", "events"])
        partitions, style = draw.choice([1, 2, 3, 3, 4]), draw.choice(["signs", *STYLES])
        has_records = style in ("follows", "rows", "accounts")
        algorithms = ["auto", "witness", *["fd"] * (not (window or has_records))]
        plan = cls(
            algorithm=draw.choice(algorithms),
            window=window,
            order=draw.choice([*["time"] * 7, "partition"]),
            partitions=partitions,
            relays=draw.choice([0, 0, 0, 1, 1, 2]),
            relayed_partitions=draw.choice([1, *[partitions] * 3]),
            has_standby=draw.random() < 0.3,
            accepts_gaps=draw.random() < 0.4,
            style=style,
            is_keyed=style == "tombstones" or draw.random() < 0.3,
            has_filter=style in ("signs", "follows", "rows") and draw.random() < 0.4,
            has_rings=draw.random() < 0.3,
            times=draw.choice(["own", "own", "own", "kafka", *["coarse", "tied"] * (not window)]),
            compaction=draw.choice([None, "edge", "edge", "end"]),
            skew_ms=draw.choice([0, 0, 0, 20 * MINUTE, -600 * MINUTE]),
            stamps_skewed=draw.random() < 0.5,
            wrong_by_ms=round(draw.choice([0.5, 3, 3, 144, 10**5, -0.5, -3, -(10**5)]) * WINDOW_MS),
            start=draw.choice([*[None] * 5, "earliest", "latest", "time"]),
            relay_start=draw.choice([*["earliest"] * 8, "latest", "time"]),
            faults=draw.sample(FAULTS, draw.choice([0, 1, 2, 2, 3, 3, 5])),
        )
        plan._keep_to_what_can_be_known()
        return plan

    def _keep_to_what_can_be_known(self):
        """docs/warnings.md lists these limits under "What cannot be noticed"."""
        left_out = set()
        if self.style == "packed" and self.times == "kafka":  # Its events would share one time.
            self.times = "own"
        if self.style == "tombstones" or self.times == "kafka":
            self.stamps_skewed = True
        if self.style == "tombstones" and self.compaction == "end":
            self.compaction = "edge"
        is_plain = self.style in ("signs", "tombstones") and not self.has_filter
        if not (self.is_keyed and is_plain) or self.window == "events":
            self.compaction = None
        if self.times != "own" or self.style == "tombstones":  # A retry looks like a new event.
            left_out.add("retry")
        if self.style == "tombstones" and self.times in ("coarse", "tied"):
            self.times = "kafka"
        if self.window == "events":  # A repeat takes a place in it, and times say where it begins.
            left_out |= {"retry", "wrong_clock"}
        if self.compaction:
            left_out |= {"grow", "retry"}  # Compaction would keep a retry, and drop what was newer.
        self.faults = [each for each in self.faults if each not in left_out]

    @property
    def may_tie(self):
        """Relays do not pass on Kafka's timestamps."""
        is_spread = not self.is_keyed or "grow" in self.faults or self.style == "accounts"
        return is_spread and (self.times == "tied" or (self.times == "coarse" and self.relays > 0))
