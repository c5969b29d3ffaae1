groups:
  - name: bmdr
    rules:
      # A target counts as bmdr's by its job, by its pod's label, or by what it last reported.
      - alert: BmdrDown
        expr: >
          up == 0 and on (job, instance)
          (up{job="bmdr"} or up{app="bmdr"} or last_over_time(bmdr_ready[1d]))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      # Service discovery drops a pod that is gone, so it has no "up" left to be 0.
      - alert: BmdrAbsent
        expr: absent(bmdr_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "no bmdr server is being scraped"

      - alert: BmdrNotReady
        expr: bmdr_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running but not ready"

      - alert: BmdrInternalErrors
        expr: sum by (instance) (increase(bmdr_responses_total{code="INTERNAL"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} had internal errors; see its log"

      # UNAVAILABLE is left out: clients take those to another replica, or to a new stream.
      - alert: BmdrNotAnswering
        expr: >
          sum by (instance) (rate(bmdr_responses_total{method!~"ListModels|ReportOutcomes",
            code=~"CANCELLED|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL"}[2m]))
          / sum by (instance) (rate(bmdr_responses_total{method!~"ListModels|ReportOutcomes"}[2m]))
          > 0.1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no answer in time to over 10% of its requests"

      - alert: BmdrSheddingLoad
        expr: sum by (instance) (rate(bmdr_shed_total[2m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is refusing work; add replicas"

      # Each method has its own budget in seconds. Tighten them to your scheduler's.
      - record: bmdr:latency_seconds:p99
        expr: >
          histogram_quantile(0.99,
            sum by (instance, method, le) (rate(bmdr_latency_seconds_bucket{stage="total"}[2m])))
      - alert: BmdrSlow
        expr: >
          bmdr:latency_seconds:p99{method="Predict"} > 0.005
          or bmdr:latency_seconds:p99{method=~"PredictBler|SelectMcs"} > 0.05
          or bmdr:latency_seconds:p99{method="ChooseGroup"} > 0.2
          or bmdr:latency_seconds:p99 > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is slow for over 1% of its {{ $labels.method }} requests"

      # Over all replicas, as any may get a client's report. The 20 blocks allow for chance. One
      # range of predictions alone may also lose 1% of its blocks to causes such as a missed DCI.
      - record: bmdr:excess_block_errors:10m
        expr: >
          sum by (profile, predicted) (increase(bmdr_block_errors_total[10m]))
          - 1.5 * sum by (profile, predicted) (increase(bmdr_predicted_block_errors_total[10m]))
      - alert: BmdrErrorsAbovePrediction
        expr: >
          sum by (profile) (bmdr:excess_block_errors:10m) > 20
          or max by (profile) (bmdr:excess_block_errors:10m
            - 0.01 * sum by (profile, predicted) (increase(bmdr_blocks_total[10m]))) > 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "with profile {{ $labels.profile }}, blocks fail far more often than predicted"

      - alert: BmdrCertificateExpiring
        expr: (bmdr_tls_expiry_timestamp_seconds - time() > 0) < 7 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "the {{ $labels.file }} of {{ $labels.instance }} expires within a week"

      - alert: BmdrCertificateExpired
        expr: bmdr_tls_expiry_timestamp_seconds <= time()
        labels: {severity: critical}
        annotations:
          summary: "the {{ $labels.file }} of {{ $labels.instance }} has expired"

      - alert: BmdrCertificateReloadFailed
        expr: bmdr_tls_last_reload_successful == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its TLS files and serves with the old ones"

      - alert: BmdrReloadFailed
        expr: bmdr_last_reload_successful == 0 and bmdr_ready == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot load its registry and serves the old models"

      - alert: BmdrInputsOutOfRange
        expr: >
          sum by (instance) (rate(bmdr_input_warnings_total{kind="out_of_range"}[5m]))
          / sum by (instance) (rate(bmdr_responses_total{code="OK",
            method!~"ListModels|ReportOutcomes"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets many channels outside its models' training range"
