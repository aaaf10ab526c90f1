# For `promtool test rules`.
rule_files: [driveagent.rules.yml]

tests:
  - name: a drive alerts at its level until it is acknowledged, and watch tells nobody
    interval: 1m
    input_series:
      - {series: 'driveagent_drive_level{instance="a", id="M_1", serial="1"}', values: 1 2 3 3}
      - {series: 'driveagent_drive_alerting{instance="a", id="M_1", serial="1"}', values: 0 1 1 0}
    promql_expr_test:
      - {eval_time: 0m, expr: ALERTS, exp_samples: []}
      - {eval_time: 3m, expr: ALERTS, exp_samples: []}
    alert_rule_test:
      - eval_time: 1m
        alertname: DriveWarning
        exp_alerts:
          - exp_labels: {instance: a, id: M_1, serial: "1", severity: warning}
            exp_annotations:
              summary: Drive M_1 on a needs attention. Plan a replacement.
              description: "`driveagentctl show M_1` says why."
      - {eval_time: 2m, alertname: DriveWarning, exp_alerts: []}
      - eval_time: 2m
        alertname: DriveCritical
        exp_alerts:
          - exp_labels: {instance: a, id: M_1, serial: "1", severity: critical}
            exp_annotations:
              summary: Drive M_1 on a is failing or missing. Replace it now.
              description: "`driveagentctl show M_1` says why."

  - name: an alert on the host keeps its level
    interval: 1m
    input_series:
      - {series: 'driveagent_host_alert{instance="a", code="drives_lost", level="critical"}', values: 1}
    promql_expr_test:
      - eval_time: 0m
        expr: count by (alertname, severity) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="DriveagentHostAlert", severity="critical"}', value: 1}]

  - name: a stopped agent and a lost file alert, and a host that is down is left to other rules
    interval: 1m
    input_series:
      - {series: 'driveagent_stale_timestamp_seconds{instance="stopped"}', values: 600x40}
      - {series: 'driveagent_stale_timestamp_seconds{instance="fine"}', values: 600+60x40}
      - {series: 'driveagent_info{job="node", instance="fine"}', values: 1x40}
      - {series: 'up{job="node", instance="fine"}', values: 1x40}
      - {series: 'driveagent_info{job="node", instance="lost"}', values: 1x5 stale}
      - {series: 'up{job="node", instance="lost"}', values: 1x40}
      - {series: 'driveagent_info{job="node", instance="down"}', values: 1x5 stale}
      - {series: 'up{job="node", instance="down"}', values: 1x5 0x35}
    promql_expr_test:
      - {eval_time: 15m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 30m
        expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="DriveagentStale", instance="stopped"}', value: 1}
          - {labels: '{alertname="DriveagentMetricsGone", instance="lost"}', value: 1}

  - name: the agent's own trouble alerts only when it lasts
    interval: 1m
    input_series:
      - {series: 'driveagent_problems{instance="lasting"}', values: 1x200}
      - {series: 'driveagent_problems{instance="passing"}', values: 1x60 0x140}
      - {series: 'driveagent_delivery_failing{instance="lasting", receiver="upstream"}', values: 1x200}
      - {series: 'driveagent_delivery_failing{instance="passing", receiver="upstream"}', values: 1x60 0x140}
    promql_expr_test:
      - {eval_time: 50m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 190m
        expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="DriveagentProblem", instance="lasting"}', value: 1}
          - {labels: '{alertname="DriveagentDeliveryFailing", instance="lasting"}', value: 1}
