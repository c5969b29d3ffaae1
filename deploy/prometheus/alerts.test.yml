# promtool test rules alerts.test.yml. Each alert is quiet at 9 minutes and fires at 30.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="bmdr",instance="a"}'
        values: 1x9 0x30
      - series: 'up{job="kubernetes-pods",instance="b"}'
        values: 1x9 0x30
      - series: 'bmdr_ready{job="kubernetes-pods",instance="b"}'
        values: 1x9 stale
      - series: 'up{job="kubernetes-pods",instance="another-program"}'
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: BmdrAbsent, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrAbsent
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "no bmdr server is being scraped"}
      - {alertname: BmdrDown, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, job: bmdr}
            exp_annotations: {summary: "a cannot be scraped"}
          - exp_labels: {instance: b, severity: critical, job: kubernetes-pods}
            exp_annotations: {summary: "b cannot be scraped"}

  - interval: 1m
    input_series:
      - series: 'bmdr_ready{instance="a"}'
        values: 0x2 1x7 0x30
    alert_rule_test:
      - {alertname: BmdrNotReady, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a is running but not ready"}

  - interval: 1m
    input_series:
      - series: 'bmdr_responses_total{instance="a",code="INTERNAL"}'
        values: 0x27 1x10
    alert_rule_test:
      - {alertname: BmdrInternalErrors, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrInternalErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a had internal errors; see its log"}

  - interval: 1m
    input_series:
      - series: 'bmdr_shed_total{instance="a",reason="small"}'
        values: 0x9 0+9x30
    alert_rule_test:
      - {alertname: BmdrSheddingLoad, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrSheddingLoad
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a is refusing work; add replicas"}

  - interval: 1m
    input_series:
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="Predict",stage="total",le="0.005"}'
        values: 0+100x9 950+50x30
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="Predict",stage="total",le="0.02"}'
        values: 0+100x40
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="Predict",stage="total",le="+Inf"}'
        values: 0+100x40
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="ChooseGroup",stage="total",le="0.02"}'
        values: 0x40
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="ChooseGroup",stage="total",le="0.05"}'
        values: 0+100x40
      - series: 'bmdr_latency_seconds_bucket{instance="a",method="ChooseGroup",stage="total",le="+Inf"}'
        values: 0+100x40
    alert_rule_test:
      - {alertname: BmdrSlow, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, method: Predict, severity: warning}
            exp_annotations:
              summary: "a is slow for over 1% of its Predict requests"

  - interval: 1m
    input_series:
      - series: 'bmdr_responses_total{instance="a",method="Predict",code="OK"}'
        values: 0+100x9 900x30
      - series: 'bmdr_responses_total{instance="a",method="ReportOutcomes",code="OK"}'
        values: 0+9000x40
      - series: 'bmdr_responses_total{instance="a",method="Stream",code="UNAVAILABLE"}'
        values: 0+50x40
      - series: 'bmdr_responses_total{instance="a",method="Predict",code="CANCELLED"}'
        values: 0+1x9 100+100x30
    alert_rule_test:
      - {alertname: BmdrNotAnswering, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrNotAnswering
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "a gives no answer in time to over 10% of its requests"

  # "right" fails as predicted, "rare" by chance, and "hidden" in one range only.
  - interval: 1m
    input_series:
      - series: 'bmdr_blocks_total{profile="wrong",predicted="0.03-0.1"}'
        values: 0+1000x40
      - series: 'bmdr_predicted_block_errors_total{profile="wrong",predicted="0.03-0.1"}'
        values: 0+80x40
      - series: 'bmdr_block_errors_total{profile="wrong",predicted="0.03-0.1"}'
        values: 0+80x9 880+160x30
      - series: 'bmdr_blocks_total{profile="right",predicted="0.03-0.1"}'
        values: 0+1000x40
      - series: 'bmdr_predicted_block_errors_total{profile="right",predicted="0.03-0.1"}'
        values: 0+80x40
      - series: 'bmdr_block_errors_total{profile="right",predicted="0.03-0.1"}'
        values: 0+90x40
      - series: 'bmdr_blocks_total{profile="rare",predicted="0.03-0.1"}'
        values: 0+2x40
      - series: 'bmdr_predicted_block_errors_total{profile="rare",predicted="0.03-0.1"}'
        values: 0+0.1x40
      - series: 'bmdr_block_errors_total{profile="rare",predicted="0.03-0.1"}'
        values: 0+1x40
      - series: 'bmdr_blocks_total{profile="hidden",predicted="0.03-0.1"}'
        values: 0+9000x40
      - series: 'bmdr_predicted_block_errors_total{profile="hidden",predicted="0.03-0.1"}'
        values: 0+800x40
      - series: 'bmdr_block_errors_total{profile="hidden",predicted="0.03-0.1"}'
        values: 0+700x40
      - series: 'bmdr_blocks_total{profile="hidden",predicted="0.001-0.01"}'
        values: 0+1000x40
      - series: 'bmdr_predicted_block_errors_total{profile="hidden",predicted="0.001-0.01"}'
        values: 0+5x40
      - series: 'bmdr_block_errors_total{profile="hidden",predicted="0.001-0.01"}'
        values: 0+5x9 100+60x30
    alert_rule_test:
      - {alertname: BmdrErrorsAbovePrediction, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrErrorsAbovePrediction
        eval_time: 30m
        exp_alerts:
          - exp_labels: {profile: hidden, severity: warning}
            exp_annotations:
              summary: "with profile hidden, blocks fail far more often than predicted"
          - exp_labels: {profile: wrong, severity: warning}
            exp_annotations:
              summary: "with profile wrong, blocks fail far more often than predicted"

  - interval: 1m
    input_series:
      - series: 'bmdr_tls_expiry_timestamp_seconds{instance="a",file="cert"}'
        values: 1200x40
      - series: 'bmdr_tls_expiry_timestamp_seconds{instance="a",file="client_ca"}'
        values: 605500x40
      - series: 'bmdr_tls_last_reload_successful{instance="a"}'
        values: 1x9 0x30
    alert_rule_test:
      - {alertname: BmdrCertificateExpiring, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrCertificateExpiring
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, file: client_ca, severity: warning}
            exp_annotations:
              summary: "the client_ca of a expires within a week"
      - {alertname: BmdrCertificateExpired, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrCertificateExpired
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, file: cert, severity: critical}
            exp_annotations:
              summary: "the cert of a has expired"
      - {alertname: BmdrCertificateReloadFailed, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrCertificateReloadFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: "a cannot use its TLS files and serves with the old ones"

  - interval: 1m
    input_series:
      - series: 'bmdr_last_reload_successful{instance="a"}'
        values: 1x9 0x30
      - series: 'bmdr_ready{instance="a"}'
        values: 1x40
    alert_rule_test:
      - {alertname: BmdrReloadFailed, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrReloadFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a cannot load its registry and serves the old models"}

  - interval: 1m
    input_series:
      - series: 'bmdr_input_warnings_total{instance="a",kind="out_of_range"}'
        values: 0+5x9 100+60x30
      - series: 'bmdr_responses_total{instance="a",code="OK"}'
        values: 0+100x40
    alert_rule_test:
      - {alertname: BmdrInputsOutOfRange, eval_time: 9m, exp_alerts: []}
      - alertname: BmdrInputsOutOfRange
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a gets many channels outside its models' training range"}
