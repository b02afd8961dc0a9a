# Alerts for the metrics of gorgeprom. The thresholds are starting points.
# Ratios are judged over a job's replicas together, and a node's own state by instance.
groups:
  - name: gorge
    rules:
      - alert: GorgeLowHitRatio
        expr: |
          sum by (job, cache) (rate(gorge_reads_total{result!="miss"}[10m]))
            / (sum by (job, cache) (rate(gorge_reads_total[10m])) > 1)
            < 0.5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Cache {{ $labels.cache }} answers {{ $value | humanizePercentage }} of reads"
          description: Look for short TTLs, broad invalidations, and evictions in Redis.

      - alert: GorgeLoaderErrors
        expr: |
          sum by (job, cache) (rate(gorge_load_errors_total[5m]))
            / sum by (job, cache) (rate(gorge_loads_total[5m]))
            > 0.05
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the loads of cache {{ $labels.cache }} fail"
          description: The source is failing or slow. Callers get errors, or stale values where those are allowed.

      - alert: GorgeSlowRedis
        expr: |
          histogram_quantile(0.99,
            sum by (job, cache, le) (rate(gorge_operation_duration_seconds_bucket{operation="redis"}[5m]))
          ) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Over 1% of the round trips of cache {{ $labels.cache }} take more than 100 ms"
          description: Look at SLOWLOG, the network, and the CPU of Redis and of the application.

      - alert: GorgeBreakerOpen
        expr: gorge_open_breakers > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has stopped calling Redis for cache {{ $labels.cache }}"
          description: Misses go straight to the source, and writes are not confirmed. Run gorge doctor.

      - alert: GorgeSubscriptionLost
        expr: gorge_beat_age_seconds > gorge_max_staleness_seconds
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is not hearing its peers in cache {{ $labels.cache }}"
          description: Its L1 entries last only MaxStaleness. Run gorge doctor with the application's URL.

      - alert: GorgeSubscriptionFlapping
        expr: increase(gorge_resubscriptions_total[15m]) > 5
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps losing its subscription to cache {{ $labels.cache }}"
          description: Each loss empties L1. Look at the network, and at client-output-buffer-limit for pubsub.

      - alert: GorgeWritesQueued
        expr: gorge_queued_writes > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} unconfirmed writes to cache {{ $labels.cache }}"
          description: Other nodes may serve old values. Do not restart it, which loses them. Run gorge doctor.

      - alert: GorgeLoadsCancelled
        expr: |
          sum by (job, cache) (rate(gorge_loads_cancelled_total[5m]))
            > 0.01 * sum by (job, cache) (rate(gorge_loads_total[5m]))
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Cache {{ $labels.cache }} cancels {{ $value | humanize }} loads a second"
          description: Callers give up before the source answers. Look at the source, and consider WithMaxConcurrentLoads.

      - alert: GorgeLoadsWaiting
        expr: gorge_loads_waiting > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has {{ $value }} loads waiting in cache {{ $labels.cache }}"
          description: Misses come faster than WithMaxConcurrentLoads lets them through. Look at the source before you raise it.

      - alert: GorgeUncacheableValues
        expr: sum by (job, cache) (rate(gorge_uncacheable_values_total[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Cache {{ $labels.cache }} keeps getting values that it cannot store"
          description: Every read of them goes to the source. The log names the cause.

      - alert: GorgeUnexpectedReplies
        expr: sum by (job, cache) (rate(gorge_redis_unexpected_replies_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Redis keeps giving cache {{ $labels.cache }} replies that it cannot use"
          description: The log names the likely cause. Run gorge doctor.

      - alert: GorgeRedisLostWrites
        expr: sum by (job, cache) (increase(gorge_redis_losses_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Redis lost writes to cache {{ $labels.cache }} in a restart or a failover"
          description: The running nodes repair them. If one has logged that they cannot repair all, run gorge clear.

      - alert: GorgeL1Dropped
        expr: increase(gorge_l1_drops_total{reason!="subscribe"}[15m]) > 5
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps dropping L1 of cache {{ $labels.cache }} ({{ $labels.reason }})"
          description: For bad_message, find what else publishes on the channel. For failover, look at the Cluster.

      # The audit sees only a sample, so one mismatch is enough. increase cannot see one that came before
      # a replica's first scrape, so a series that is under an hour old counts with its whole value.
      - alert: GorgeAuditMismatch
        expr: |
          sum by (job, cache, view) (
            (gorge_view_audit_mismatches_total unless last_over_time(gorge_view_audit_mismatches_total[1h] offset 1h))
              or increase(gorge_view_audit_mismatches_total[1h])
          ) > 0
        labels:
          severity: warning
        annotations:
          summary: "View {{ $labels.view }} of cache {{ $labels.cache }} served a value that differs from its source"
          description: A write lacks its invalidation, or a caller changed a shared value. The log names the field.

      # Every replica reports the same table, so these two take the highest of them.
      - alert: GorgeOutboxStuck
        expr: max by (job, cache) (gorge_outbox_oldest_age_seconds) > 30
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A committed change to cache {{ $labels.cache }} has waited {{ $value | humanizeDuration }}"
          description: No relay gets the outbox's rows to Redis, or they come faster than it can. Revoked values may be served.

      - alert: GorgeOutboxMalformedRows
        expr: max by (job, cache) (gorge_outbox_malformed_rows) > 0
        labels:
          severity: warning
        annotations:
          summary: "The outbox of cache {{ $labels.cache }} has {{ $value }} malformed rows"
          description: They invalidated nothing. Mend the trigger or program that wrote them, and then mend or delete the rows.

      - alert: GorgeOutboxUnreadable
        expr: gorge_outbox_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot read the outbox of cache {{ $labels.cache }}"
          description: The database is down or slow, or lacks the table. If no replica can read it, no alert on its backlog can fire.
