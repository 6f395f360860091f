groups:
  - name: restock
    rules:
      - alert: RestockDown
        expr: up{job="restock"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: restock does not answer. The caches keep its last plan.

      - alert: RestockNotReady
        expr: restock_ready == 0 unless restock_standby == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: restock cannot read from Kafka or write to it. /readyz says which.

      - alert: RestockCheckpointFailing
        expr: restock_checkpoint_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No checkpoint can be written, so a restart will be slow. Is state_dir's disk full?

      - alert: RestockIncident
        expr: increase(restock_incidents_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: restock carried on from a failure of this kind. Its log has the details.

      - alert: RestockNoTraffic
        expr: sum by (job, instance) (rate(restock_requests_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No requests arrive, so the plan is going stale. Check the feeders.

      - alert: RestockFallingBehind
        expr: restock_consumer_lag_records > 100 and deriv(restock_consumer_lag_records[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Records arrive faster than they are read. Lower stream.sample, or drop shadows.

      - alert: RestockRejectsEvents
        expr: |
          sum by (job, instance) (rate(restock_events_rejected_total[10m]))
            > 0.01 * (
              sum by (job, instance) (rate(restock_requests_total[10m]))
                or 0 * sum by (job, instance) (restock_ready)
            )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of events are rejected. The rejected topic has them, with reasons.

      - alert: RestockEventsOutOfTime
        expr: |
          sum by (job, instance) (rate(restock_events_redated_total[10m]))
            > 0.1 * sum by (job, instance) (rate(restock_requests_total[10m]))
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 10% of events miss their window. Check clocks, or raise stream.lateness.

      - alert: RestockSlowerThanLru
        expr: |
          rate(restock_latency_seconds_sum{policy="active"}[1h])
            > ignoring (policy) 1.05 * rate(restock_latency_seconds_sum{policy="lru"}[1h])
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: In simulation the plan is over 5% slower than LRU. See restock tune --history.

      - alert: RestockNodeOutOfUse
        expr: restock_node_down == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The plan avoids this node, which is down or drained.

      - alert: RestockBudgetSpent
        expr: min_over_time(restock_change_budget_used_ratio[3h]) >= 0.99
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The plan wants more changes than policy.max_changes allows, round after round.

      - alert: RestockLeftPaused
        expr: restock_paused == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: Publishing has been paused for two hours. restock tune --resume ends that.
