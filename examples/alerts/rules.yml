# Prometheus alert rules for the gauges of watches.toml. Only the second one names a watch.
groups:
  - name: copulastream
    rules:
      - alert: DependenceDrifted
        expr: copulastream_watch_drift_alarm == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} has drifted from the baseline of the watch {{ $labels.watch }}"
          description: "copulastream_watch_drift_moved says which columns, pairs and tails moved."

      # The lower bound is certified, so the summary's own error cannot set this off.
      # The support keeps a handful of rows from doing so.
      - alert: SlowUnderLoad
        expr: >
          copulastream_watch_lower{watch="latency_under_load"} > 500
          and copulastream_watch_support >= 100
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "With a long queue, the 95% quantile of {{ $labels.service }}'s latency is at least {{ $value }} ms"

      # Without these two, a watch that cannot see would pass for one that sees nothing wrong.
      - alert: WatchNotAnswered
        expr: copulastream_watch_ok == 0 or time() - copulastream_watch_asked_timestamp_seconds > 900
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The watch {{ $labels.watch }} has no recent answer; the aggregator's log says why"

      - alert: WatchLacksRows
        expr: >
          copulastream_watch_incomplete == 1
          or on (instance, stream) copulastream_aggregator_stream_quietest_seconds > 120
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Answers about {{ $labels.stream }} lack rows; copulastream status says why"
