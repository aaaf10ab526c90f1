# Alert rules for driveagent-server itself, which cannot tell of its own failure.
# List this file under rule_files in prometheus.yml, and scrape each replica in a job named driveagent-server.
groups:
  - name: driveagent-server
    rules:
      # /metrics fails whenever /healthz does, so these two also cover the database and a newer schema.
      - alert: DriveagentServerDown
        expr: absent(up{job="driveagent-server"} == 1)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No replica of driveagent-server works, so it tells nobody of failing drives.
          description: /healthz names the cause. The agents keep their reports meanwhile.

      - alert: DriveagentServerReplicaDown
        expr: up{job="driveagent-server"} == 0 and on (job) up == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.instance }} of driveagent-server does not work.
          description: /healthz names the cause.

      - alert: DriveagentServerCannotNotify
        expr: time() - max by (task) (driveagent_server_job_success_timestamp_seconds{task=~"alertmanager|apprise"}) > 600
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: driveagent-server cannot deliver some alerts through {{ $labels.task }}.
          description: "`driveagent-server notify-test` names the receiver."

      - alert: DriveagentServerJobFailing
        expr: time() - max by (task) (driveagent_server_job_success_timestamp_seconds{task=~"silence|sort|retention"}) > 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The job {{ $labels.task }} of driveagent-server has not worked for an hour.
          description: The server's log names the cause.

      - alert: DriveagentServerDatabaseSlow
        expr: rate(driveagent_server_refusals_total{status="503"}[10m]) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.instance }} keeps refusing requests, as its database is busy or out of reach.
          description: The agents keep their reports and try again.

      - alert: DriveagentServerRejectsEvents
        expr: sum(increase(driveagent_server_events_total{result="rejected"}[2h])) > 0
        labels:
          severity: warning
        annotations:
          summary: driveagent-server has rejected events, which their agents do not send again.
          description: Upgrade the server before its agents. The agent's log names the cause.
