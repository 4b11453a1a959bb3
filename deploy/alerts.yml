# Prometheus alert rules for nodes that are scraped as the job "transnet". Load them with rule_files.
groups:
  - name: transnet
    rules:
      - alert: TransnetNodeDown
        expr: up{job="transnet"} == 0 or transnet_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not serve. Run `transnet doctor` there."
      - alert: TransnetNoMajority
        expr: transnet_intervals_incomplete > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Some keys on {{ $labels.instance }} have no majority, and refuse requests. Bring the missing members back."
      - alert: TransnetShortOfCopies
        expr: transnet_intervals_short_of_copies > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Some keys on {{ $labels.instance }} have too few copies. Stop no other node, and look at `transnet ring`."
      - alert: TransnetMemberMissing
        expr: max by (job) (transnet_missing_members) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A member has gone without leaving. `transnet ring` names it."
      - alert: TransnetDiskFailed
        expr: transnet_storage_fault == 1 or transnet_storage_damaged == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} fails, or its database was damaged."
      - alert: TransnetDiskFull
        expr: transnet_storage_full == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is full, and refuses new data."
      - alert: TransnetOperationsFail
        expr: sum without (operation, outcome) (increase(transnet_operation_seconds_count{outcome="failed"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Operations through {{ $labels.instance }} have failed in the last ten minutes."
      - alert: TransnetGrantEnds
        expr: (transnet_grant_expiry_timestamp_seconds > 0) - time() < 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The grant of {{ $labels.instance }} ends within a week. Run `transnet renew --all`."
      - alert: TransnetRecordsSetAside
        expr: transnet_storage_set_aside_records > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken records out of service. See `transnet set-aside --help`."
      - alert: TransnetVersionsDiffer
        expr: count by (job) (count by (job, version) (transnet_build_info)) > 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "The nodes have run different versions for a day."
