# For `promtool test rules`.
rule_files: [driveagent-server.rules.yml]

tests:
  - name: one replica that is down is a warning, and both are one critical alert
    interval: 1m
    input_series:
      - {series: 'up{job="driveagent-server", instance="a"}', values: 1x9 0x40}
      - {series: 'up{job="driveagent-server", instance="b"}', values: 1x29 0x20}
    promql_expr_test:
      - {eval_time: 9m, expr: ALERTS, exp_samples: []}
      - eval_time: 26m
        expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="DriveagentServerReplicaDown", instance="a"}', value: 1}]
      - eval_time: 36m
        expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="DriveagentServerDown", severity="critical"}', value: 1}]

  - name: each trouble of a running server alerts once, and a job that works does not
    interval: 1m
    input_series:
      - {series: 'up{job="driveagent-server", instance="a"}', values: 1x90}
      - {series: 'driveagent_server_job_success_timestamp_seconds{instance="a", task="apprise"}', values: 0x90}
      - {series: 'driveagent_server_job_success_timestamp_seconds{instance="b", task="apprise"}', values: 0x90}
      - {series: 'driveagent_server_job_success_timestamp_seconds{instance="a", task="sort"}', values: 0x90}
      - {series: 'driveagent_server_job_success_timestamp_seconds{instance="a", task="silence"}', values: 0+60x90}
      - {series: 'driveagent_server_refusals_total{instance="a", status="503"}', values: 0x9 1+1x80}
      - {series: 'driveagent_server_events_total{instance="a", result="rejected"}', values: 0x9 1x80}
    promql_expr_test:
      - {eval_time: 9m, expr: ALERTS, exp_samples: []}
      - eval_time: 80m
        expr: count by (alertname, task) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="DriveagentServerCannotNotify", task="apprise"}', value: 1}
          - {labels: '{alertname="DriveagentServerJobFailing", task="sort"}', value: 1}
          - {labels: '{alertname="DriveagentServerDatabaseSlow"}', value: 1}
          - {labels: '{alertname="DriveagentServerRejectsEvents"}', value: 1}
