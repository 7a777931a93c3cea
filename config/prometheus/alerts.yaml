# Alert rules for the metrics of `cbtc-ci-link monitor`. They expect its scrape job to be named cbtc-ci-link.
groups:
  - name: cbtc-ci-link
    rules:
      - alert: LinkSafe
        expr: cbtc_ci_link_link_up == 0 and on (instance, system) cbtc_ci_link_main == 1
        labels: {severity: critical}
        annotations:
          summary: "The link from {{ $labels.neighbour }} to {{ $labels.station }} is down, and gives the safe side; the monitor's page says why"
          summary_zh: "{{ $labels.station }} 与 {{ $labels.neighbour }} 的链路中断，已导向安全侧；原因见监视器页面"
      - alert: NoMain
        # The main may be on another host, which this Prometheus need not scrape.
        expr: sum by (station) (cbtc_ci_link_main) == 0 unless on (station) cbtc_ci_link_twin_main == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "No system of {{ $labels.station }} is main"
          summary_zh: "{{ $labels.station }} 没有主系"
      - alert: ProviderLost
        expr: cbtc_ci_link_provider_up == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "System {{ $labels.system }} of {{ $labels.station }} has no snapshot, and sends the safe side"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系没有联锁数据，正在发送安全侧"
      - alert: DaemonDown
        expr: cbtc_ci_link_daemon_up == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "The daemon of system {{ $labels.system }} at {{ $labels.instance }} does not answer"
          summary_zh: "{{ $labels.instance }} 上 {{ $labels.system }}系的守护进程无应答"
      - alert: MonitorDown
        expr: up{job="cbtc-ci-link"} == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The monitor at {{ $labels.instance }} does not answer, so no other alert can fire"
          summary_zh: "{{ $labels.instance }} 上的监视器无应答，其他告警均无法触发"
      - alert: Alarm
        expr: cbtc_ci_link_alarms{alarm!~"link_safe|provider_lost"} > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "System {{ $labels.system }} of {{ $labels.station }} has the alarm {{ $labels.alarm }}"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系有报警 {{ $labels.alarm }}"
      - alert: DamagedFrames
        expr: increase(cbtc_ci_link_rejected_total{reason=~"crc16|safety_code"}[10m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Frames from {{ $labels.neighbour }} fail their {{ $labels.reason }} check"
          summary_zh: "来自 {{ $labels.neighbour }} 的帧未通过 {{ $labels.reason }} 校验"
