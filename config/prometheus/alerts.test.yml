# promtool test rules config/prometheus/alerts.test.yml
# Each alert stays quiet at first, and then fires for the instance "bad" and not for "good".
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="bad", job="restock"}', values: 0x300}
      - {series: 'up{instance="good", job="restock"}', values: 1x300}
    alert_rule_test:
      - {eval_time: 4m, alertname: RestockDown}
      - eval_time: 6m
        alertname: RestockDown
        exp_alerts:
          - exp_labels: {instance: bad, job: restock, severity: critical}
            exp_annotations:
              summary: restock does not answer. The caches keep its last plan.

  - interval: 1m
    input_series:
      - {series: 'restock_ready{instance="bad"}', values: 0x300}
      - {series: 'restock_ready{instance="good"}', values: 1x300}
      - {series: 'restock_ready{instance="standby"}', values: 0x300}
      - {series: 'restock_standby{instance="standby"}', values: 1x300}
      - {series: 'restock_standby{instance="bad"}', values: 0x300}
    alert_rule_test:
      - {eval_time: 4m, alertname: RestockNotReady}
      - eval_time: 6m
        alertname: RestockNotReady
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: restock cannot read from Kafka or write to it. /readyz says which.

  - interval: 1m
    input_series:
      - {series: 'restock_checkpoint_failing{instance="bad"}', values: 1x300}
      - {series: 'restock_checkpoint_failing{instance="good"}', values: 1 0x300}
    alert_rule_test:
      - {eval_time: 1m, alertname: RestockCheckpointFailing}
      - eval_time: 3m
        alertname: RestockCheckpointFailing
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: No checkpoint can be written, so a restart will be slow. Is state_dir's disk full?

  - interval: 1m
    input_series:
      - {series: 'restock_incidents_total{instance="bad", kind="topic_deleted"}', values: 0x10 1x300}
      - {series: 'restock_incidents_total{instance="good", kind="topic_deleted"}', values: 1x300}
    alert_rule_test:
      - {eval_time: 9m, alertname: RestockIncident}
      - eval_time: 12m
        alertname: RestockIncident
        exp_alerts:
          - exp_labels: {instance: bad, kind: topic_deleted, severity: warning}
            exp_annotations:
              summary: restock carried on from a failure of this kind. Its log has the details.

  - interval: 1m
    input_series:
      - {series: 'restock_requests_total{instance="bad", node="fra"}', values: 7x300}
      - {series: 'restock_requests_total{instance="good", node="fra"}', values: 0+1x300}
    alert_rule_test:
      - {eval_time: 10m, alertname: RestockNoTraffic}
      - eval_time: 20m
        alertname: RestockNoTraffic
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: No requests arrive, so the plan is going stale. Check the feeders.

  - interval: 1m
    input_series:
      - {series: 'restock_consumer_lag_records{instance="bad"}', values: 500+10x300}
      - {series: 'restock_consumer_lag_records{instance="good"}', values: 9000-10x300}
    alert_rule_test:
      - {eval_time: 10m, alertname: RestockFallingBehind}
      - eval_time: 20m
        alertname: RestockFallingBehind
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Records arrive faster than they are read. Lower stream.sample, or drop shadows.

  - interval: 1m
    input_series:
      - {series: 'restock_requests_total{instance="bad"}', values: 0+1000x300}
      - {series: 'restock_requests_total{instance="good"}', values: 0+1000x300}
      - {series: 'restock_events_rejected_total{instance="bad", reason="not_json"}', values: 0+20x300}
      - {series: 'restock_events_rejected_total{instance="good", reason="not_json"}', values: 0+5x300}
    alert_rule_test:
      - {eval_time: 5m, alertname: RestockRejectsEvents}
      - eval_time: 20m
        alertname: RestockRejectsEvents
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over 1% of events are rejected. The rejected topic has them, with reasons.

  - interval: 1m
    input_series:
      - {series: 'restock_requests_total{instance="bad"}', values: 0+1000x300}
      - {series: 'restock_requests_total{instance="good"}', values: 0+1000x300}
      - {series: 'restock_events_redated_total{instance="bad", reason="late"}', values: 0+200x300}
      - {series: 'restock_events_redated_total{instance="good", reason="late"}', values: 0+50x300}
    alert_rule_test:
      - {eval_time: 20m, alertname: RestockEventsOutOfTime}
      - eval_time: 40m
        alertname: RestockEventsOutOfTime
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over 10% of events miss their window. Check clocks, or raise stream.lateness.

  - interval: 1m
    input_series:
      - {series: 'restock_latency_seconds_sum{instance="bad", policy="lru"}', values: 0+100x300}
      - {series: 'restock_latency_seconds_sum{instance="good", policy="lru"}', values: 0+100x300}
      - {series: 'restock_latency_seconds_sum{instance="bad", policy="active"}', values: 0+110x300}
      - {series: 'restock_latency_seconds_sum{instance="good", policy="active"}', values: 0+104x300}
    alert_rule_test:
      - {eval_time: 50m, alertname: RestockSlowerThanLru}
      - eval_time: 70m
        alertname: RestockSlowerThanLru
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: In simulation the plan is over 5% slower than LRU. See restock tune --history.

  - interval: 1m
    input_series:
      - {series: 'restock_node_down{instance="bad", node="fra"}', values: 1x300}
      - {series: 'restock_node_down{instance="good", node="fra"}', values: 0x300}
    alert_rule_test:
      - {eval_time: 50m, alertname: RestockNodeOutOfUse}
      - eval_time: 70m
        alertname: RestockNodeOutOfUse
        exp_alerts:
          - exp_labels: {instance: bad, node: fra, severity: info}
            exp_annotations:
              summary: The plan avoids this node, which is down or drained.

  - interval: 1m
    input_series:
      - {series: 'restock_change_budget_used_ratio{instance="bad"}', values: 1x300}
      - {series: 'restock_change_budget_used_ratio{instance="good"}', values: 0.5 1x299}
    alert_rule_test:
      - {eval_time: 50m, alertname: RestockBudgetSpent}
      - eval_time: 70m
        alertname: RestockBudgetSpent
        exp_alerts:
          - exp_labels: {instance: bad, severity: info}
            exp_annotations:
              summary: The plan wants more changes than policy.max_changes allows, round after round.

  - interval: 1m
    input_series:
      - {series: 'restock_paused{instance="bad"}', values: 1x300}
      - {series: 'restock_paused{instance="good"}', values: 1x60 0x240}
    alert_rule_test:
      - {eval_time: 110m, alertname: RestockLeftPaused}
      - eval_time: 130m
        alertname: RestockLeftPaused
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Publishing has been paused for two hours. restock tune --resume ends that.

  # Every event is rejected, so no node has been seen and there is no count of requests.
  - interval: 1m
    input_series:
      - {series: 'restock_ready{instance="bad"}', values: 1x300}
      - {series: 'restock_ready{instance="good"}', values: 1x300}
      - {series: 'restock_events_rejected_total{instance="bad", reason="not_json"}', values: 0+20x300}
      - {series: 'restock_events_rejected_total{instance="good", reason="not_json"}', values: 0x300}
    alert_rule_test:
      - {eval_time: 5m, alertname: RestockRejectsEvents}
      - eval_time: 20m
        alertname: RestockRejectsEvents
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over 1% of events are rejected. The rejected topic has them, with reasons.
