# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a low hit ratio fires, unless there is hardly any traffic
    interval: 1m
    input_series:
      - series: 'gorge_reads_total{job="api", instance="a", cache="shop", result="l1_hit"}'
        values: 0+100x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="shop", result="l2_hit"}'
        values: 0+100x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="shop", result="miss"}'
        values: 0+600x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="warm", result="l2_hit"}'
        values: 0+900x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="warm", result="miss"}'
        values: 0+100x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="idle", result="l1_hit"}'
        values: 0x30
      - series: 'gorge_reads_total{job="api", instance="a", cache="idle", result="miss"}'
        values: 0+5x30
    alert_rule_test:
      - {alertname: GorgeLowHitRatio, eval_time: 10m, exp_alerts: []}
      - alertname: GorgeLowHitRatio
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: Cache shop answers 25% of reads
              description: Look for short TTLs, broad invalidations, and evictions in Redis.

  - name: failing loads fire, and a rare failure does not
    interval: 1m
    input_series:
      - series: 'gorge_loads_total{job="api", instance="a", cache="shop"}'
        values: 0+100x20
      - series: 'gorge_load_errors_total{job="api", instance="a", cache="shop"}'
        values: 0+20x20
      - series: 'gorge_loads_total{job="api", instance="a", cache="sound"}'
        values: 0+100x20
      - series: 'gorge_load_errors_total{job="api", instance="a", cache="sound"}'
        values: 0+1x20
    alert_rule_test:
      - {alertname: GorgeLoaderErrors, eval_time: 5m, exp_alerts: []}
      - alertname: GorgeLoaderErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: 20% of the loads of cache shop fail
              description: The source is failing or slow. Callers get errors, or stale values where those are allowed.

  - name: slow round trips fire, and slow loads do not
    interval: 1m
    input_series:
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="shop", operation="redis", le="0.1"}'
        values: 0+90x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="shop", operation="redis", le="0.25"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="shop", operation="redis", le="+Inf"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="redis", le="0.1"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="redis", le="0.25"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="redis", le="+Inf"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="load", le="0.1"}'
        values: 0+0x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="load", le="0.25"}'
        values: 0+100x20
      - series: 'gorge_operation_duration_seconds_bucket{job="api", instance="a", cache="quick", operation="load", le="+Inf"}'
        values: 0+100x20
    alert_rule_test:
      - {alertname: GorgeSlowRedis, eval_time: 5m, exp_alerts: []}
      - alertname: GorgeSlowRedis
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: Over 1% of the round trips of cache shop take more than 100 ms
              description: Look at SLOWLOG, the network, and the CPU of Redis and of the application.

  - name: a breaker fires if it stays open
    interval: 1m
    input_series:
      - series: 'gorge_open_breakers{job="api", instance="a", cache="shop"}'
        values: 0 1 1 1 0
      - series: 'gorge_open_breakers{job="api", instance="b", cache="shop"}'
        values: 0 0 1 0 0
    alert_rule_test:
      - {alertname: GorgeBreakerOpen, eval_time: 1m, exp_alerts: []}
      - alertname: GorgeBreakerOpen
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: api, instance: a, cache: shop}
            exp_annotations:
              summary: a has stopped calling Redis for cache shop
              description: Misses go straight to the source, and writes are not confirmed. Run gorge doctor.
      - {alertname: GorgeBreakerOpen, eval_time: 4m, exp_alerts: []}

  - name: a beat's age is judged by the node's own bound
    interval: 1m
    input_series:
      - series: 'gorge_beat_age_seconds{job="api", instance="a", cache="shop"}'
        values: 1 20 80 140 1
      - series: 'gorge_max_staleness_seconds{job="api", instance="a", cache="shop"}'
        values: 5x4
      - series: 'gorge_beat_age_seconds{job="api", instance="a", cache="lenient"}'
        values: 1 20 80 140 1
      - series: 'gorge_max_staleness_seconds{job="api", instance="a", cache="lenient"}'
        values: 600x4
    alert_rule_test:
      - {alertname: GorgeSubscriptionLost, eval_time: 1m, exp_alerts: []}
      - alertname: GorgeSubscriptionLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: api, instance: a, cache: shop}
            exp_annotations:
              summary: a is not hearing its peers in cache shop
              description: Its L1 entries last only MaxStaleness. Run gorge doctor with the application's URL.
      - {alertname: GorgeSubscriptionLost, eval_time: 4m, exp_alerts: []}

  - name: many resubscriptions fire, and one does not
    interval: 1m
    input_series:
      - series: 'gorge_resubscriptions_total{job="api", instance="a", cache="shop"}'
        values: 0+1x15
      - series: 'gorge_resubscriptions_total{job="api", instance="b", cache="shop"}'
        values: 0 1x14
    alert_rule_test:
      - {alertname: GorgeSubscriptionFlapping, eval_time: 2m, exp_alerts: []}
      - alertname: GorgeSubscriptionFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, instance: a, cache: shop}
            exp_annotations:
              summary: a keeps losing its subscription to cache shop
              description: Each loss empties L1. Look at the network, and at client-output-buffer-limit for pubsub.

  - name: queued writes fire until they are replayed
    interval: 1m
    input_series:
      - series: 'gorge_queued_writes{job="api", instance="a", cache="shop"}'
        values: 0 3 7 12 0
      - series: 'gorge_queued_writes{job="api", instance="b", cache="shop"}'
        values: 0 0 0 4 0
    alert_rule_test:
      - {alertname: GorgeWritesQueued, eval_time: 2m, exp_alerts: []}
      - alertname: GorgeWritesQueued
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: api, instance: a, cache: shop}
            exp_annotations:
              summary: a holds 12 unconfirmed writes to cache shop
              description: Other nodes may serve old values. Do not restart it, which loses them. Run gorge doctor.
      - {alertname: GorgeWritesQueued, eval_time: 4m, exp_alerts: []}

  - name: cancelled loads fire even if no load ends, and a rare one does not
    interval: 1m
    input_series:
      - series: 'gorge_loads_cancelled_total{job="api", instance="a", cache="shop"}'
        values: 0+120x20
      - series: 'gorge_loads_total{job="api", instance="a", cache="shop"}'
        values: 7x20
      - series: 'gorge_loads_cancelled_total{job="api", instance="a", cache="sound"}'
        values: 0+1x20
      - series: 'gorge_loads_total{job="api", instance="a", cache="sound"}'
        values: 0+1000x20
    alert_rule_test:
      - {alertname: GorgeLoadsCancelled, eval_time: 3m, exp_alerts: []}
      - alertname: GorgeLoadsCancelled
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: api, cache: shop}
            exp_annotations:
              summary: Cache shop cancels 2 loads a second
              description: Callers give up before the source answers. Look at the source, and consider WithMaxConcurrentLoads.

  - name: a lasting queue of loads fires, and a burst does not
    interval: 1m
    input_series:
      - series: 'gorge_loads_waiting{job="api", instance="a", cache="shop"}'
        values: 40x10
      - series: 'gorge_loads_waiting{job="api", instance="a", cache="bursty"}'
        values: 0 0 0 0 0 0 0 0 90 90 90
    alert_rule_test:
      - {alertname: GorgeLoadsWaiting, eval_time: 4m, exp_alerts: []}
      - alertname: GorgeLoadsWaiting
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop, instance: a}
            exp_annotations:
              summary: a has 40 loads waiting in cache shop
              description: Misses come faster than WithMaxConcurrentLoads lets them through. Look at the source before you raise it.

  - name: values that keep failing fire, and a single one does not
    interval: 1m
    input_series:
      - series: 'gorge_uncacheable_values_total{job="api", instance="a", cache="shop"}'
        values: 0+3x20
      - series: 'gorge_uncacheable_values_total{job="api", instance="a", cache="once"}'
        values: 0x17 1 1 1
    alert_rule_test:
      - {alertname: GorgeUncacheableValues, eval_time: 10m, exp_alerts: []}
      - alertname: GorgeUncacheableValues
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: Cache shop keeps getting values that it cannot store
              description: Every read of them goes to the source. The log names the cause.

  - name: replies that stay unusable fire, and a single one does not
    interval: 1m
    input_series:
      - series: 'gorge_redis_unexpected_replies_total{job="api", instance="a", cache="shop"}'
        values: 0+3x20
      - series: 'gorge_redis_unexpected_replies_total{job="api", instance="a", cache="once"}'
        values: 0x17 1 1 1
    alert_rule_test:
      - {alertname: GorgeUnexpectedReplies, eval_time: 5m, exp_alerts: []}
      - alertname: GorgeUnexpectedReplies
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: Redis keeps giving cache shop replies that it cannot use
              description: The log names the likely cause. Run gorge doctor.

  - name: one loss of writes fires at once, and passes
    interval: 1m
    input_series:
      - series: 'gorge_redis_losses_total{job="api", instance="a", cache="shop"}'
        values: 0x5 1x30
      - series: 'gorge_redis_losses_total{job="api", instance="a", cache="sound"}'
        values: 0x36
    alert_rule_test:
      - {alertname: GorgeRedisLostWrites, eval_time: 5m, exp_alerts: []}
      - alertname: GorgeRedisLostWrites
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: Redis lost writes to cache shop in a restart or a failover
              description: The running nodes repair them. If one has logged that they cannot repair all, run gorge clear.
      - {alertname: GorgeRedisLostWrites, eval_time: 30m, exp_alerts: []}

  - name: repeated drops of L1 fire, unless another alert covers them
    interval: 1m
    input_series:
      - series: 'gorge_l1_drops_total{job="api", instance="a", cache="shop", reason="bad_message"}'
        values: 0+1x20
      - series: 'gorge_l1_drops_total{job="api", instance="a", cache="shop", reason="subscribe"}'
        values: 0+1x20
      - series: 'gorge_l1_drops_total{job="api", instance="a", cache="shop", reason="failover"}'
        values: 0x10 1x9
    alert_rule_test:
      - {alertname: GorgeL1Dropped, eval_time: 3m, exp_alerts: []}
      - alertname: GorgeL1Dropped
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop, instance: a, reason: bad_message}
            exp_annotations:
              summary: a keeps dropping L1 of cache shop (bad_message)
              description: For bad_message, find what else publishes on the channel. For failover, look at the Cluster.

  - name: one audit mismatch fires for its view alone, and passes after an hour
    interval: 1m
    input_series:
      - series: 'gorge_view_audit_mismatches_total{job="api", instance="a", cache="shop", view="prices"}'
        values: 0x70 1x80
      - series: 'gorge_view_audit_mismatches_total{job="api", instance="b", cache="shop", view="prices"}'
        values: 0x150
      - series: 'gorge_view_audit_mismatches_total{job="api", instance="a", cache="shop", view="users"}'
        values: 0x150
    alert_rule_test:
      - {alertname: GorgeAuditMismatch, eval_time: 5m, exp_alerts: []}
      - {alertname: GorgeAuditMismatch, eval_time: 70m, exp_alerts: []}
      - alertname: GorgeAuditMismatch
        eval_time: 71m
        exp_alerts: &mismatch
          - exp_labels: {severity: warning, job: api, cache: shop, view: prices}
            exp_annotations:
              summary: View prices of cache shop served a value that differs from its source
              description: A write lacks its invalidation, or a caller changed a shared value. The log names the field.
      - {alertname: GorgeAuditMismatch, eval_time: 125m, exp_alerts: *mismatch}
      - {alertname: GorgeAuditMismatch, eval_time: 135m, exp_alerts: []}

  - name: a mismatch before the first scrape fires, and does not again after failed scrapes or a restart
    interval: 1m
    input_series:
      - series: 'gorge_view_audit_mismatches_total{job="api", instance="a", cache="shop", view="prices"}'
        values: _x5 1x70 stale _x10 1x70 0x10
    alert_rule_test:
      - {alertname: GorgeAuditMismatch, eval_time: 5m, exp_alerts: *mismatch}
      - {alertname: GorgeAuditMismatch, eval_time: 70m, exp_alerts: []}
      - {alertname: GorgeAuditMismatch, eval_time: 143m, exp_alerts: []}
      - {alertname: GorgeAuditMismatch, eval_time: 165m, exp_alerts: []}

  - name: an outbox whose oldest row keeps ageing fires once, and a busy one does not
    interval: 1m
    input_series:
      - series: 'gorge_outbox_oldest_age_seconds{job="api", instance="a", cache="shop"}'
        values: 0+60x10
      - series: 'gorge_outbox_oldest_age_seconds{job="api", instance="b", cache="shop"}'
        values: 0+60x10
      - series: 'gorge_outbox_oldest_age_seconds{job="api", instance="a", cache="busy"}'
        values: 1 2 45 1 2 45 1 2 1 2 1
    alert_rule_test:
      - {alertname: GorgeOutboxStuck, eval_time: 2m, exp_alerts: []}
      - alertname: GorgeOutboxStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: api, cache: shop}
            exp_annotations:
              summary: A committed change to cache shop has waited 5m 0s
              description: No relay gets the outbox's rows to Redis, or they come faster than it can. Revoked values may be served.

  - name: malformed rows fire until they are gone, and an unreadable outbox after five minutes
    interval: 1m
    input_series:
      - series: 'gorge_outbox_malformed_rows{job="api", instance="a", cache="shop"}'
        values: 0 3 3 0x7
      - series: 'gorge_outbox_up{job="api", instance="a", cache="shop"}'
        values: 1x10
      - series: 'gorge_outbox_up{job="api", instance="b", cache="shop"}'
        values: 0x10
    alert_rule_test:
      - alertname: GorgeOutboxMalformedRows
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, cache: shop}
            exp_annotations:
              summary: The outbox of cache shop has 3 malformed rows
              description: They invalidated nothing. Mend the trigger or program that wrote them, and then mend or delete the rows.
      - {alertname: GorgeOutboxMalformedRows, eval_time: 4m, exp_alerts: []}
      - {alertname: GorgeOutboxUnreadable, eval_time: 4m, exp_alerts: []}
      - alertname: GorgeOutboxUnreadable
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: api, instance: b, cache: shop}
            exp_annotations:
              summary: b cannot read the outbox of cache shop
              description: The database is down or slow, or lacks the table. If no replica can read it, no alert on its backlog can fire.
