"""A command's `--help` in sections, with the few options that most people need first."""

import click

_MAIN = "Main options"
# Options are listed by their first flag. An option that is not listed is a main option.
_SECTIONS = {
    "Finding the edge in a message or row (`triest preview` suggests these)": (
        "--format --u-field --v-field --op-field --insert-words --delete-words --time-field "
        "--time-unit --label-field --deleted-field --where --normalize --tombstones"
    ),
    "What a deletion removes": "--id-field --directed --delete-vertex-where",
    "Reading a file": "--skip-bad-lines --delimiter --header --comments --encoding --verbatim",
    "Counting": "--multigraph --seed --top --publish-vertices --ranking --order --resize",
    "Alerts": (
        "--alert-webhook --alert-topic --dashboard-url --alert-members --alert-density "
        "--alert-quiet --ignore"
    ),
    "Connecting": "--kafka-config -X --schema-registry-url --schema-registry-option",
    "Starting and stopping": (
        "--start --snapshot --snapshot-time --snapshot-options --exit-at-end --dead-letter-topic "
        "--max-rejects --accept-gap --accept-new-options"
    ),
    "Running as a service": (
        "--publish-interval --checkpoint-interval --lease --http-port --http-host --log-format"
    ),
}
_HEADINGS = {flag: heading for heading, flags in _SECTIONS.items() for flag in flags.split()}


class InSections(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[str, list[tuple[str, str]]] = {heading: [] for heading in (_MAIN, *_SECTIONS)}
        for option in self.get_params(ctx):
            if row := option.get_help_record(ctx):
                rows[_HEADINGS.get(option.opts[0], _MAIN)].append(row)
        for heading in filter(rows.get, rows):
            with formatter.section(heading):
                formatter.write_dl(rows[heading])
