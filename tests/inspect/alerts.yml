# For promtool test rules: which of the example alerts fire, for a calm heap and a troubled one.
rule_files: [../../docs/examples/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="shmheap", heap="calm"}', values: 1x60}
      - {series: 'shmheap_healthy{heap="calm"}', values: 1x60}
      - {series: 'shmheap_size_bytes{heap="calm"}', values: 1000x60}
      - {series: 'shmheap_used_bytes{heap="calm"}', values: 890x60}
      - {series: 'shmheap_free_bytes{heap="calm"}', values: 110x60}
      - {series: 'shmheap_fragmentation_ratio{heap="calm"}', values: 0.9x60}
      - {series: 'shmheap_client_used_bytes{heap="calm"}', values: 890x60}
      - {series: 'shmheap_client_quota_bytes{heap="calm"}', values: 0x60}
      - {series: 'shmheap_deaths_total{heap="calm"}', values: 0+0.5x60}
      - {series: 'shmheap_channel_dropped_total{heap="calm"}', values: 7x60}

      - {series: 'up{job="shmheap", heap="troubled"}', values: 0x60}
      - {series: 'shmheap_healthy{heap="troubled"}', values: 0x60}
      - {series: 'shmheap_size_bytes{heap="troubled"}', values: 1000x60}
      - {series: 'shmheap_used_bytes{heap="troubled"}', values: 830+2x60}
      - {series: 'shmheap_free_bytes{heap="troubled"}', values: 170-2x60}
      - {series: 'shmheap_client_used_bytes{heap="troubled"}', values: 95x60}
      - {series: 'shmheap_client_quota_bytes{heap="troubled"}', values: 100x60}
      - {series: 'shmheap_deaths_total{heap="troubled"}', values: 0+2x60}
      - {series: 'shmheap_channel_dropped_total{heap="troubled"}', values: 0+1x60}

      - {series: 'shmheap_size_bytes{heap="riddled"}', values: 1000x60}
      - {series: 'shmheap_free_bytes{heap="riddled"}', values: 500x60}
      - {series: 'shmheap_fragmentation_ratio{heap="riddled"}', values: 0.9x60}
    promql_expr_test:
      - expr: count by (heap, alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{heap="troubled", alertname="ShmheapDaemonDown"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapDegraded"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapNearlyFull"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapFilling"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapClientNearQuota"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapClientsDying"}', value: 1}
          - {labels: '{heap="troubled", alertname="ShmheapChannelDropping"}', value: 1}
          - {labels: '{heap="riddled", alertname="ShmheapFragmented"}', value: 1}
