# Prometheus alert rules for shmheap. docs/metrics.md explains them.
groups:
  - name: shmheap
    rules:
      - alert: ShmheapDaemonDown
        expr: up{job="shmheap"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "shmheapd does not answer; nobody can attach, and the dead are not reaped."

      - alert: ShmheapDegraded
        expr: shmheap_healthy == 0
        labels: {severity: critical}
        annotations:
          summary: "Heap {{ $labels.heap }} is damaged; run shmheapctl check."

      - alert: ShmheapNearlyFull
        expr: shmheap_used_bytes / shmheap_size_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Heap {{ $labels.heap }} is {{ $value | humanizePercentage }} full; run shmheapctl top."

      - alert: ShmheapFilling
        expr: >
          predict_linear(shmheap_free_bytes[30m], 2 * 3600) < 0
          and shmheap_used_bytes / shmheap_size_bytes > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "At this rate heap {{ $labels.heap }} is full within two hours."

      - alert: ShmheapFragmented
        expr: shmheap_fragmentation_ratio > 0.8 and shmheap_free_bytes > shmheap_size_bytes / 8
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Heap {{ $labels.heap }} has room, but only in pieces; run shmheapctl map."

      - alert: ShmheapClientNearQuota
        expr: shmheap_client_used_bytes / (shmheap_client_quota_bytes > 0) > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Client {{ $labels.client }} (pid {{ $labels.pid }}) is near its quota."

      - alert: ShmheapClientsDying
        expr: increase(shmheap_deaths_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Clients keep leaving heap {{ $labels.heap }} without closing it; run shmheapctl events."

      - alert: ShmheapChannelDropping
        expr: rate(shmheap_channel_dropped_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Channel {{ $labels.channel }} is dropping messages."
