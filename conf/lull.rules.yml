# Alert rules for Prometheus. They expect it to scrape lull's /metrics in a job named "lull".
groups:
  - name: lull
    rules:
      - alert: LullNeedsAttention
        expr: lull_health_problem == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "lull on {{ $labels.instance }}: {{ $labels.kind }} {{ $labels.disk }}"
          description: "Run `lull health` there. It prints the next step."
      - alert: LullIsDown
        expr: up{job="lull"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "lull on {{ $labels.instance }} does not answer"
          description: "Run `systemctl status lull` there."
      - alert: LullRebuildIsSlow
        expr: lull_volume_state{state="rebuilding"} == 1
        for: 3d
        labels:
          severity: warning
        annotations:
          summary: "lull on {{ $labels.instance }} has been rebuilding for three days"
          description: "Run `lull jobs` there to see the progress."
      - alert: LullDiskStartsOften
        expr: increase(lull_disk_starts_total[1d]) > 50
        labels:
          severity: warning
        annotations:
          summary: "Disk {{ $labels.disk }} on {{ $labels.instance }} has started over 50 times in a day"
          description: "Run `lull events` there to see what wakes it."
