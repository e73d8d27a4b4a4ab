# Unit tests of the alert rules, for `promtool test rules`.
rule_files: [../../deploy/prometheus/alerts.yaml]
tests:
  - name: every process gone
    interval: 1m
    input_series:
      - {series: 'triest_active{name="edges"}', values: 1x5 stale}
    alert_rule_test:
      - {alertname: TriestAbsent, eval_time: 5m}
      - alertname: TriestAbsent
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker or relay is being scraped. Check the processes and --http-port.
      - alertname: TriestNotWorking
        eval_time: 15m
        exp_alerts:
          - exp_labels: {name: edges, severity: critical}
            exp_annotations:
              summary: Nothing is working on edges. The last log line names the cause.

  - name: a standby takes over one name, and not the other
    interval: 1m
    input_series:
      - {series: 'triest_active{name="taken", pod="a"}', values: 1x5 stale}
      - {series: 'triest_active{name="taken", pod="b"}', values: 0x6 1x20}
      - {series: 'triest_active{name="left", pod="a"}', values: 1x5 0x20}
    alert_rule_test:
      - alertname: TriestNotWorking
        eval_time: 15m
        exp_alerts:
          - exp_labels: {name: left, severity: critical}
            exp_annotations:
              summary: Nothing is working on left. The last log line names the cause.

  - name: stalled, unlike an idle or a busy name
    interval: 1m
    input_series:
      - {series: 'triest_lag_messages{name="stuck"}', values: 50x20}
      - {series: 'triest_events_total{name="stuck"}', values: 7x20}
      - {series: 'triest_rejected_total{name="stuck"}', values: 0x20}
      - {series: 'triest_lag_messages{name="idle"}', values: 0x20}
      - {series: 'triest_events_total{name="idle"}', values: 7x20}
      - {series: 'triest_rejected_total{name="idle"}', values: 0x20}
      - {series: 'triest_lag_messages{name="busy"}', values: 50x20}
      - {series: 'triest_events_total{name="busy"}', values: 0+100x20}
      - {series: 'triest_rejected_total{name="busy"}', values: 0x20}
    alert_rule_test:
      - alertname: TriestStalled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {name: stuck, severity: critical}
            exp_annotations:
              summary: Messages wait for stuck, and none is read. Check Kafka.

  - name: checkpoints stop
    interval: 1m
    input_series:
      - {series: 'triest_checkpoint_age_seconds{name="edges"}', values: 0+60x10}
      - {series: 'triest_checkpoint_age_seconds{name="well"}', values: 9x10}
    alert_rule_test:
      - {alertname: TriestCheckpointOld, eval_time: 5m}
      - alertname: TriestCheckpointOld
        eval_time: 8m
        exp_alerts:
          - exp_labels: {name: edges, severity: critical}
            exp_annotations:
              summary: No checkpoint of edges for five minutes. Check Redis and its memory.

  - name: lag grows, unlike that of a name catching up
    interval: 1m
    input_series:
      - {series: 'triest_lag_messages{name="behind"}', values: 0+5000x300}
      - {series: 'triest_lag_messages{name="catching-up"}', values: 9000000-5000x300}
    alert_rule_test:
      - alertname: TriestFallingBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {name: behind, severity: warning}
            exp_annotations:
              summary: The lag of behind keeps growing. Pack the events, or add relays.
      - alertname: TriestFallingBehind
        eval_time: 290m
        exp_alerts:
          - exp_labels: {name: behind, severity: warning}
            exp_annotations:
              summary: The lag of behind keeps growing. Pack the events, or add relays.

  - name: a fault fires for as long as it lasts, unlike a brief one
    interval: 1m
    input_series:
      - {series: 'triest_warning{name="edges"}', values: 1x90 0x20}
      - {series: 'triest_warning_code{name="edges", code="checkpoint_fails"}', values: 1x90 stale}
      - {series: 'triest_warning_code{name="edges", code="reading_fails"}', values: _x7 1x3 stale}
    alert_rule_test:
      - alertname: TriestWarning
        eval_time: 10m
        exp_alerts: &checkpoint_fails
          - exp_labels: {name: edges, code: checkpoint_fails, severity: warning}
            exp_annotations:
              summary: edges warns of checkpoint_fails. `triest status` or the log says why.
      - {alertname: TriestWarning, eval_time: 90m, exp_alerts: *checkpoint_fails}
      - {alertname: TriestWarning, eval_time: 92m}

  - name: a lasting warning fires when it appears, and when it returns
    interval: 1m
    input_series:
      - {series: 'triest_warning{name="edges"}', values: 0x9 1x50 0x29 1x40}
      - {series: 'triest_warning_code{name="edges", code="split_edges"}', values: _x10 1x50 stale _x29 1x40}
    alert_rule_test:
      - alertname: TriestWarning
        eval_time: 16m
        exp_alerts: &split_edges
          - exp_labels: {name: edges, code: split_edges, severity: warning}
            exp_annotations:
              summary: edges warns of split_edges. `triest status` or the log says why.
      - {alertname: TriestWarning, eval_time: 26m}
      - {alertname: TriestWarning, eval_time: 60m}
      - {alertname: TriestWarning, eval_time: 97m, exp_alerts: *split_edges}
      - {alertname: TriestWarning, eval_time: 107m}

  - name: a warning from the first start fires once, whatever outage follows
    interval: 1m
    input_series:
      - {series: 'triest_warning{name="edges", pod="a"}', values: 1x40 stale}
      - {series: 'triest_warning_code{name="edges", code="head_missing", pod="a"}', values: 1x40 stale}
      - {series: 'triest_warning{name="edges", pod="b"}', values: _x160 1x40}
      - {series: 'triest_warning_code{name="edges", code="head_missing", pod="b"}', values: _x160 1x40}
    alert_rule_test:
      - alertname: TriestWarning
        eval_time: 6m
        exp_alerts: &head_missing
          - exp_labels: {name: edges, code: head_missing, severity: warning}
            exp_annotations:
              summary: edges warns of head_missing. `triest status` or the log says why.
      - {alertname: TriestWarning, eval_time: 16m}
      - {alertname: TriestWarning, eval_time: 166m}
      - {alertname: TriestWarning, eval_time: 174m}
      - {alertname: TriestWarning, eval_time: 181m}

  - name: each stray message fires once, and rejects that go on keep firing
    interval: 1m
    input_series:
      - {series: 'triest_active{name="edges"}', values: 1x200}
      - {series: 'triest_rejected_total{name="edges"}', values: 0x9 1x49 2x39 3+1x100}
      - {series: 'triest_warning{name="edges"}', values: 0x9 1x190}
      - {series: 'triest_warning_code{name="edges", code="messages_rejected"}', values: _x10 1x190}
    alert_rule_test:
      - alertname: TriestWarning
        eval_time: 16m
        exp_alerts: &messages_rejected
          - exp_labels: {name: edges, code: messages_rejected, severity: warning}
            exp_annotations:
              summary: edges warns of messages_rejected. `triest status` or the log says why.
      - {alertname: TriestWarning, eval_time: 27m}
      - {alertname: TriestWarning, eval_time: 59m}
      - {alertname: TriestWarning, eval_time: 66m, exp_alerts: *messages_rejected}
      - {alertname: TriestWarning, eval_time: 77m}
      - {alertname: TriestWarning, eval_time: 106m, exp_alerts: *messages_rejected}
      - {alertname: TriestWarning, eval_time: 200m, exp_alerts: *messages_rejected}

  - name: a failover or a restart reads an old stray message again, and does not fire
    interval: 1m
    input_series:
      - {series: 'triest_active{name="edges", pod="a"}', values: 1x39 stale}
      - {series: 'triest_rejected_total{name="edges", pod="a"}', values: 1x39 stale}
      - {series: 'triest_warning{name="edges", pod="a"}', values: 1x39 stale}
      - {series: 'triest_warning_code{name="edges", code="messages_rejected", pod="a"}', values: 1x39 stale}
      - {series: 'triest_active{name="edges", pod="b"}', values: 0x40 1x38 0 1x40}
      - {series: 'triest_rejected_total{name="edges", pod="b"}', values: 0x40 1x38 0 1x40}
      - {series: 'triest_warning{name="edges", pod="b"}', values: _x41 1x38 stale 1x40}
      - {series: 'triest_warning_code{name="edges", code="messages_rejected", pod="b"}', values: _x41 1x38 stale 1x40}
    alert_rule_test:
      - {alertname: TriestWarning, eval_time: 47m}
      - {alertname: TriestWarning, eval_time: 55m}
      - {alertname: TriestWarning, eval_time: 61m}
      - {alertname: TriestWarning, eval_time: 87m}
      - {alertname: TriestWarning, eval_time: 95m}
      - {alertname: TriestWarning, eval_time: 101m}

  - name: rejects that go on keep firing through a failover
    interval: 1m
    input_series:
      - {series: 'triest_active{name="edges", pod="a"}', values: 1x39 stale}
      - {series: 'triest_rejected_total{name="edges", pod="a"}', values: 0+1x39 stale}
      - {series: 'triest_active{name="edges", pod="b"}', values: 0x40 1x40}
      - {series: 'triest_rejected_total{name="edges", pod="b"}', values: 0x40 1+1x40}
    alert_rule_test:
      - {alertname: TriestWarning, eval_time: 39m, exp_alerts: *messages_rejected}
      - {alertname: TriestWarning, eval_time: 42m, exp_alerts: *messages_rejected}
      - {alertname: TriestWarning, eval_time: 47m, exp_alerts: *messages_rejected}
      - {alertname: TriestWarning, eval_time: 80m, exp_alerts: *messages_rejected}

  - name: many rejects, unlike a few
    interval: 1m
    input_series:
      - {series: 'triest_events_total{name="many"}', values: 0+1000x30}
      - {series: 'triest_rejected_total{name="many"}', values: 0+20x30}
      - {series: 'triest_events_total{name="few"}', values: 0+1000x30}
      - {series: 'triest_rejected_total{name="few"}', values: 0+5x30}
    alert_rule_test:
      - alertname: TriestRejecting
        eval_time: 25m
        exp_alerts:
          - exp_labels: {name: many, severity: warning}
            exp_annotations:
              summary: Over 1% of the input of many is rejected. Check its producers.

  - name: a lone worker, unlike a pair or a lone relay
    interval: 1m
    input_series:
      - {series: 'triest_active{name="lone", pod="a"}', values: 1x20}
      - {series: 'triest_checkpoint_age_seconds{name="lone", pod="a"}', values: 3x20}
      - {series: 'triest_active{name="pair", pod="a"}', values: 1x20}
      - {series: 'triest_active{name="pair", pod="b"}', values: 0x20}
      - {series: 'triest_checkpoint_age_seconds{name="pair", pod="a"}', values: 3x20}
      - {series: 'triest_active{name="relays", pod="a"}', values: 1x20}
    alert_rule_test:
      - alertname: TriestNoStandby
        eval_time: 20m
        exp_alerts:
          - exp_labels: {name: lone, severity: warning}
            exp_annotations:
              summary: The worker of lone has no standby.

  - name: a wide interval, unlike an exact zero
    interval: 1m
    input_series:
      - {series: 'triest_triangles{name="wide"}', values: 100x40}
      - {series: 'triest_triangles_low{name="wide"}', values: 70x40}
      - {series: 'triest_triangles_high{name="wide"}', values: 140x40}
      - {series: 'triest_triangles{name="zero"}', values: 0x40}
      - {series: 'triest_triangles_low{name="zero"}', values: 0x40}
      - {series: 'triest_triangles_high{name="zero"}', values: 0x40}
    alert_rule_test:
      - alertname: TriestImprecise
        eval_time: 35m
        exp_alerts:
          - exp_labels: {name: wide, severity: info}
            exp_annotations:
              summary: The interval of wide is over ±25%. Raise --sample-size.

  - name: a group, also before the first scrape, unlike an old one or a restart
    interval: 1m
    input_series:
      - {series: 'triest_group_alerts_total{name="new"}', values: 2x25 3x20}
      - {series: 'triest_group_alerts_total{name="first"}', values: _x26 1x20}
      - {series: 'triest_group_alerts_total{name="old"}', values: 0x5 1x40}
      - {series: 'triest_group_alerts_total{name="restarted"}', values: 4x25 0x20}
    alert_rule_test:
      - alertname: TriestNewGroup
        eval_time: 30m
        exp_alerts:
          - exp_labels: {name: new, severity: warning}
            exp_annotations:
              summary: A dense group has appeared in new. The dashboard has its members.
          - exp_labels: {name: first, severity: warning}
            exp_annotations:
              summary: A dense group has appeared in first. The dashboard has its members.
      - alertname: TriestNewGroup
        eval_time: 40m
        exp_alerts: []

  - name: a jump, also before the first scrape, unlike an old one or a restart
    interval: 1m
    input_series:
      - {series: 'triest_jump_alerts_total{name="new"}', values: 2x25 3x20}
      - {series: 'triest_jump_alerts_total{name="first"}', values: _x26 1x20}
      - {series: 'triest_jump_alerts_total{name="old"}', values: 0x5 1x40}
      - {series: 'triest_jump_alerts_total{name="restarted"}', values: 4x25 0x20}
    alert_rule_test:
      - alertname: TriestJump
        eval_time: 30m
        exp_alerts:
          - exp_labels: {name: new, severity: warning}
            exp_annotations:
              summary: The count of new has jumped. The dashboard shows who gained most.
          - exp_labels: {name: first, severity: warning}
            exp_annotations:
              summary: The count of first has jumped. The dashboard shows who gained most.
      - alertname: TriestJump
        eval_time: 40m
        exp_alerts: []
