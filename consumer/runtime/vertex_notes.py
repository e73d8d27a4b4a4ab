"""What to tell someone who asks for a vertex that has no row in `top:all`."""

from consumer.runtime.figures import Figures


def missing_row(fields: Figures) -> str:
    """`fields` are those of `global`."""
    if "vertices_at" not in fields:
        return (
            "Only the top list and watched vertices are published. Start the worker with "
            "--publish-vertices to look up any vertex, or add this one to the Redis set `watch`."
        )
    if not fields["vertices_at"]:
        return "The vertices' rows are still being written, so this one may be missing or old."
    if fields["low"] == fields["high"]:
        within = "window" if "window" in fields else "graph"
        return f"This vertex has no edge in the {within}, so it is in no triangle."
    return "This vertex has no edge in the sample, so it probably has few edges, or none."
