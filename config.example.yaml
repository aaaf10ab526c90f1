# driveagent's settings, each with its default. Every key is optional, and so is the file.
# The file is /etc/driveagent/config.yaml, unless --config or $DRIVEAGENT_CONFIG names another.
# Times are written like 90s, 30m, 1h or 7d; a bare number is seconds.
# A relative path starts at this file's folder.
# `driveagentctl doctor` checks the file, and `systemctl reload driveagent` (SIGHUP) applies it.
# docs/configure.md has examples, and docs/glossary.md explains the terms.

# Where readings and alerts are kept. A change needs a restart.
state_dir: /var/lib/driveagent

# How often the drives are read, give or take 5%.
poll_interval: 1h

# debug, info, warning or error.
log_level: info

# This host's name in notifications and on the server. The default is the system's host name.
host:

# Names and values by which the server filters hosts and routes notifications, such as {site: fra, rack: r12}.
tags: {}

smartctl:
  path: smartctl
  # A call that takes longer is killed, and its drive is `unreadable`.
  timeout: 60s
  # How many drives are read at once. A call that takes over a second no longer counts toward this number.
  parallel: 8
  # A sleeping disk is left asleep for this long, and then read anyway, because a dead drive can look asleep.
  # With `never`, it is never woken.
  wake_after: 7d

# The agent finds the disks that the kernel has. An entry here adds a device, sets its type, or excludes it.
# A path may be a pattern.
#   - {path: /dev/sdb, type: sat}            # smartctl's -d, such as for a USB bridge that it does not know
#   - {path: /dev/sg0, type: "areca,2"}      # a RAID member that is not found without help
#   - {path: "/dev/sd[x-z]", exclude: true}
#   - {path: /dev/sdc, removable: true}      # `watch` rather than `critical` when it is unplugged
#   - {path: /dev/sdd, wake: true}           # read even in standby
devices: []

# The model for each kind of drive: builtin, none (only the rules), a model bundle's folder, or a LightGBM text file.
models:
  hdd: builtin
  ssd: builtin
  nvme: builtin

# How the model's risk becomes a level. See docs/reference/decision.md.
decision:
  # top-p flags a reading whose risk reaches the floor and is also in the day's top p percent of drives.
  # threshold flags every reading whose risk reaches the floor.
  mode: top-p
  # majority raises an alert when more than half of the voting readings are flagged. mean judges their mean score.
  # The default is majority, or mean for a bundle that gives a health degree.
  vote:
  # The readings taken within this time take part in the vote.
  voting_window: 11h
  # If set, this number of the latest readings vote instead, whatever their age.
  voters:
  # The hold time: a level that the model predicted stays until the vote has been lower for this long.
  quiet_period: 14d
  # Thresholds for each kind of drive. They come from its bundle unless you set them here.
  # A plain LightGBM file has a floor of 0.5 and a critical threshold of 0.9.
  hdd:
    # The percentage of drives that the daily ranking may flag.
    p:
    # A risk under this is never flagged, so a healthy fleet flags nothing.
    floor:
    # A risk at or above this is always flagged as critical.
    critical:
    # The floor for a bundle that predicts lost data, as the builtin one for flash does.
    # floor and critical are risks of failure, and do not apply to such a bundle.
    loss_floor:
  ssd: {p: , floor: , critical: , loss_floor: }
  nvme: {p: , floor: , critical: , loss_floor: }

# Names and exceptions for single drives or models. serial and model may be patterns, except beside a name.
#   - {serial: "Z0000001", name: backup A}                           # shown with the drive, and accepted as DRIVE
#   - {serial: "Z0000001", ignore: [crc_errors, self_test_failed]}   # signals or reason codes
#   - {model: "ST4000DM*", floor: 0.1, critical: 0.5}
#   - {model: "WDC*", temperature_limit: 45}                         # in °C; lasting heat above it alerts
drives: []

# The labels that are printed on the chassis. `driveagentctl show DRIVE` gives the enclosure, slot and by-path name.
#   - {enclosure: "0x5003048001a2b3bf", label: shelf-2}
#   - {enclosure: "0x5003048001a2b3bf", slot: 0, label: top left}
#   - {by_path: "pci-0000:00:17.0-ata-1.0", label: rear 1}
bays: []

# What is read in addition to SMART, if the host has it. See docs/reference/sources.md.
sources:
  # The time limit for each program or read. The poll continues without a source that takes longer.
  timeout: 30s
  # Mounts, space, I/O rates and latency, through psutil.
  workload: true
  # The kernel's disk errors, from the journal.
  kernel_log: true
  # NVMe's OCP and Intel logs, from the models that are known to have them.
  vendor_logs: true
  # Seagate's FARM log, once a day, where smartctl 7.4 or later can read it.
  farm_log: true
  # Each drive's bay, and the md, ZFS, LVM, btrfs and Ceph arrays that it is in. See docs/replace.md.
  bays: true
  arrays: true
  nvme_path: nvme
  zpool_path: zpool
  lvs_path: lvs
  dmsetup_path: dmsetup
  ledctl_path: ledctl
  # If this is empty, storcli and perccli are looked for on the PATH and under /opt/MegaRAID.
  storcli_path:
  # More models to read them from, as patterns such as "KCD8*". Add a model only if its data sheet lists the log.
  ocp_models: []
  intel_models: []

# NAND bit-error histograms. See docs/reference/bit-errors.md.
bit_errors:
  # A drive is at `warning` when one of its dies has this many bit errors in one frame.
  ecc_limit: 254
  # How often a drive's extractor or log page is read.
  interval: 1d
  # JSON and CSV files in this folder are imported at the next poll.
  folder:
  # For the drives whose model or serial matches: an extractor, a log page, or another limit.
  #   - {model: "ACME X1*", command: [/opt/acme/bec, --json, "{device}"]}
  #   - {model: "ACME X2*", log: {id: 0xD0, offset: 16, dies: 64, buckets: 256, counter_bytes: 4}}
  #   - {serial: A0000001, ecc_limit: 300}
  drives: []

# How often each drive runs a self-test, such as 7d and 30d. Results are read even without a schedule.
self_tests:
  short: never
  long: never
  kinds: [hdd, ssd, nvme]
  # When they may start, in local time, such as "Sat 01:00-06:00", "Mon-Fri 22:00-02:00" or "01:00-06:00".
  window:

# The channels that this host notifies of alerts. `driveagentctl notify-test` sends a test message to each.
#   - type: smtp                     # mail, through this host's mail server
#     to: [root, ops@example.org]
#     from: drives@example.org       # the default is driveagent@ and this host's name
#     host: mail.example.org         # a relay; the default is localhost
#     tls: starttls                  # or implicit, or none, which is the default for localhost
#     port: 587                      # the default is 465 for implicit, 587 for starttls with a login, else 25
#     user: drives
#     password_file: /etc/driveagent/mail-password
#     ca_file: /etc/driveagent/ca.pem
#   - type: command                  # gets smartd's SMARTD_* variables
#     command: [/usr/local/bin/page-me]
#     address: root                  # like smartd's -m: adds `-s SUBJECT root`, with the message on standard input
#   - type: webhook                  # or alertmanager, with its base URL
#     url: https://hooks.example.org/drives
#     token_file: /etc/driveagent/hook-token
#     ca_file: /etc/driveagent/ca.pem
#   - type: apprise
#     url_file: /etc/driveagent/apprise   # one URL per line; use this key for a webhook's secret URL too
#   - type: heartbeat                # for a dead man's switch: one request after each poll that worked, and no alerts
#     url: https://monitor.example.org/ping/abc
# Every channel also takes these keys, shown with their defaults:
#     name: <its type>
#     level: warning                 # or watch, or critical
#     remind: never                  # or how often to repeat an alert that nobody has acknowledged
#     send_resolved: true
#     timeout: 30s                   # for smtp, 5m for each step
notify: []

metrics:
  # A file for node_exporter's textfile collector, such as /var/lib/prometheus/node-exporter/driveagent.prom.
  textfile:

upstream:
  # The server, such as https://fleet.example.org. Without it nothing is sent.
  url:
  token_file:
  # A private certificate authority. By default, the system's authorities are trusted.
  ca_file:
  # A client certificate. Its key may be in the same file.
  cert_file:
  key_file:
  # The default is $HTTPS_PROXY. If the proxy needs a password, use that variable and not this key.
  proxy:
  # Plain HTTP is accepted only for loopback, unless this is true.
  allow_http: false
  # The time limit for one whole request.
  timeout: 20s
  # When this much data waits to be sent, old readings are dropped. Alerts are never dropped.
  outbox_megabytes: 100
  # Whether the server's retrained bundles replace the models that are set to `builtin`.
  accept_bundles: false
  # How often the host asks the server for orders between polls, or `never`.
  check_in: 5m
