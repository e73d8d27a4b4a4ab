"""Writes the keys of docs/redis.md by hand, to put readers in states that take a worker days."""

import json

# However slow the machine, an estimate published with this stays live.
SLOW = {"publish_interval_ms": 600_000}

HOSTILE_NAMES = {
    "<img src=x onerror=\"document.title='run'\">": "<img src=x onerror=\"document.title='run'\">",
    "\x1b[2J\x1b]0;owned\x07\r\nx": "\\x1b[2J\\x1b]0;owned\\x07\\r\\nx",
    "مرحبا بالعالم": "مرحبا بالعالم",
    "9223372036854775807": "9223372036854775807",
    "[bold red]x[/] :smile:": "[bold red]x[/] :smile:",
    "abc\u202edef": "abc\\u202edef",
}
"""Each name, and how it must appear."""


def now_ms(client):
    seconds, microseconds = client.time()
    return seconds * 1000 + microseconds // 1000


def publish(client, name, top=None, age_ms=0, **fields):
    totals = {
        "triangles": 1234.0,
        "low": 1200.0,
        "high": 1290.0,
        "exact": 0,
        "transitivity": 0.125,
        "edges": 5000,
        "sampled": 750,
        "sample_size": 1000,
        "algorithm": "fd",
        "events": 7000,
        "rejected": 0,
        "lag": 0,
        "updated_at": now_ms(client) - age_ms,
        "checkpoint_at": 0,
        "publish_interval_ms": 1000,
        "ranking_method": "calibrated",
        "warning": "",
    }
    with client.pipeline() as both:
        both.hset(f"triest:{{{name}}}:global", mapping=totals | fields)
        both.delete(f"triest:{{{name}}}:top", f"triest:{{{name}}}:top:detail")
        if top:
            both.zadd(f"triest:{{{name}}}:top", top)
            add_detail(both, name, {v: (count, count, count, 9, 0.5) for v, count in top.items()})
        both.execute()


def add_history(client, key, estimates):
    """`estimates` maps times to counts."""
    with client.pipeline() as entries:
        for at_ms, count in estimates.items():
            fields = {"triangles": count, "low": count * 0.9, "high": count * 1.1, "exact": 0}
            entries.xadd(key, fields, id=f"{at_ms}-0")
        entries.execute()


def add_ranking(client, name, at_ms, top):
    client.xadd(f"triest:{{{name}}}:top:history", {"top": json.dumps(top)}, id=f"{at_ms}-0")


def add_detail(client, name, rows, key="top:detail"):
    """`rows` maps vertices to their triangles, low, high, degree and clustering."""
    fields = ("triangles", "low", "high", "degree", "clustering")
    for vertex, figures in rows.items():
        row = {"vertex": vertex, **dict(zip(fields, figures, strict=True))}
        client.hset(f"triest:{{{name}}}:{key}", vertex, json.dumps(row))


def add_group_alert(client, name, id_, time=None):
    """Of a triangle whose members are `gID-a`, `gID-b` and `gID-c`. Returns the alert's id."""
    members = [f"g{id_}-{letter}" for letter in "abc"]
    figures = {"size": 3, "edges": 3, "triangles": 1, "density": 1, "events": 9, "time": time}
    group = json.dumps({"id": id_, "members": members, "links": ["", "1", "11"], **figures})
    return client.xadd(f"triest:{{{name}}}:history:alerts", {"kind": "group", "detail": group})
