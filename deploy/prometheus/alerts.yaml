# The label `name` is a worker's --name, or the --group of relays.
groups:
  - name: triest
    rules:
      - alert: TriestAbsent
        expr: absent(triest_active)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker or relay is being scraped. Check the processes and --http-port.

      - alert: TriestNotWorking
        expr: >
          count by (name) (last_over_time(triest_active[6h]))
          unless on (name) triest_active == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Nothing is working on {{ $labels.name }}. The last log line names the cause.

      - alert: TriestStalled
        expr: >
          sum by (name) (triest_lag_messages) > 0
          and sum by (name) (rate(triest_events_total[5m]) + rate(triest_rejected_total[5m])) == 0
          unless sum by (name) (rate(triest_skipped_total[5m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Messages wait for {{ $labels.name }}, and none is read. Check Kafka.

      - alert: TriestCheckpointOld
        expr: max by (name) (triest_checkpoint_age_seconds) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No checkpoint of {{ $labels.name }} for five minutes. Check Redis and its memory.

      - alert: TriestFallingBehind
        expr: >
          sum by (name) (triest_lag_messages) > 1000
          and sum by (name) (deriv(triest_lag_messages[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The lag of {{ $labels.name }} keeps growing. Pack the events, or add relays.

      # Most warnings stay on the count long after their cause, so they fire only while they are new.
      - alert: TriestWarning
        expr: |
          # A fault that goes on.
          max by (name, code) (triest_warning_code{
            code=~".*_fails|open_transaction|relay_stalled|wrong_format|all_skipped|late_events|window_.*|memory_short"
          })
          # A warning that was not set 15 minutes ago; or, if nothing was working then, in the day before.
          or (
            max by (name, code) (triest_warning_code)
            unless on (name, code) triest_warning_code offset 15m
            unless on (name, code) (
              last_over_time(triest_warning_code[1d] offset 15m)
              unless on (name) triest_warning offset 15m
            )
          )
          # A reject in the last 15 minutes. A process that has just taken over reads old ones again.
          or label_replace(
            max by (name) (max_over_time((
              triest_rejected_total > triest_rejected_total offset 1m
              unless min_over_time(triest_active[3m]) == 0
            )[15m:1m])),
            "code", "messages_rejected", "", ""
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} warns of {{ $labels.code }}. `triest status` or the log says why."

      - alert: TriestRejecting
        expr: >
          sum by (name) (rate(triest_rejected_total[10m]))
          > 0.01 * sum by (name) (rate(triest_events_total[10m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the input of {{ $labels.name }} is rejected. Check its producers.

      - alert: TriestNoStandby
        expr: count by (name) (triest_active) == 1 and on (name) triest_checkpoint_age_seconds
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The worker of {{ $labels.name }} has no standby.

      - alert: TriestImprecise
        expr: >
          max by (name) ((triest_triangles_high - triest_triangles_low) / triest_triangles) > 0.5
        for: 30m
        labels: {severity: info}
        annotations:
          summary: The interval of {{ $labels.name }} is over ±25%. Raise --sample-size.

      # These two are about the graph. The second clause catches an alert before the first scrape.
      - alert: TriestNewGroup
        expr: >
          sum by (name) (increase(triest_group_alerts_total[10m]) > 0
          or (triest_group_alerts_total > 0 unless triest_group_alerts_total offset 10m)) > 0
        labels: {severity: warning}
        annotations:
          summary: A dense group has appeared in {{ $labels.name }}. The dashboard has its members.

      - alert: TriestJump
        expr: >
          sum by (name) (increase(triest_jump_alerts_total[10m]) > 0
          or (triest_jump_alerts_total > 0 unless triest_jump_alerts_total offset 10m)) > 0
        labels: {severity: warning}
        annotations:
          summary: The count of {{ $labels.name }} has jumped. The dashboard shows who gained most.
