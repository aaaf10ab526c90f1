# Alert rules for the agent's metrics. List this file under rule_files in prometheus.yml.
# The agent has already voted, so alerts on drives need no `for`.
groups:
  - name: driveagent
    rules:
      # These carry no device path, so that an alert stays whole when its drive moves to another.
      - alert: DriveCritical
        expr: driveagent_drive_level == 3 and on (instance, id) driveagent_drive_alerting == 1
        labels:
          severity: critical
        annotations:
          summary: Drive {{ $labels.id }} on {{ $labels.instance }} is failing or missing. Replace it now.
          description: "`driveagentctl show {{ $labels.id }}` says why."

      - alert: DriveWarning
        expr: driveagent_drive_level == 2 and on (instance, id) driveagent_drive_alerting == 1
        labels:
          severity: warning
        annotations:
          summary: Drive {{ $labels.id }} on {{ $labels.instance }} needs attention. Plan a replacement.
          description: "`driveagentctl show {{ $labels.id }}` says why."

      - alert: DriveagentHostAlert
        expr: driveagent_host_alert == 1
        labels:
          severity: "{{ $labels.level }}"
        annotations:
          summary: "{{ $labels.instance }} has an alert that is not about one drive: {{ $labels.code }}."
          description: "`driveagentctl alerts` says more."

      # node_exporter serves an old file for ever.
      - alert: DriveagentStale
        expr: time() > driveagent_stale_timestamp_seconds
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The drives of {{ $labels.instance }} are no longer polled.
          description: "`driveagentctl doctor` names the fix."

      - alert: DriveagentMetricsGone
        expr: >
          max by (job, instance) (last_over_time(driveagent_info[1d]))
          unless on (job, instance) driveagent_info
          and on (job, instance) up == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} answers, but no longer with driveagent's metrics."
          description: Check the file that `metrics.textfile` names, and node_textfile_scrape_error.

      - alert: DriveagentProblem
        expr: driveagent_problems > 0
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: Something is wrong with driveagent itself on {{ $labels.instance }}.
          description: "`driveagentctl doctor` names the fix."

      - alert: DriveagentDeliveryFailing
        expr: driveagent_delivery_failing == 1
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: driveagent on {{ $labels.instance }} cannot reach {{ $labels.receiver }}.
          description: It keeps the messages and tries again. `driveagentctl status` gives the cause.
