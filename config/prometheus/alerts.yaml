# Alert rules for the metrics of `cbtc-ci-link monitor`. They expect its scrape job to be named cbtc-ci-link.
# Critical: a neighbour or the interlocking does not get the real state. Warning: data still flows.
groups:
  - name: cbtc-ci-link
    rules:
      - alert: LinkSafe
        expr: cbtc_ci_link_link_up == 0 and on (instance, system) cbtc_ci_link_main == 1
        labels: {severity: critical}
        annotations:
          summary: "The link from {{ $labels.neighbour }} to {{ $labels.station }} is down, and gives the safe side; the monitor's page says why"
          summary_zh: "{{ $labels.station }} 与 {{ $labels.neighbour }} 的链路中断，已导向安全侧；原因见监视页面"
      - alert: NoMainHasLink
        # For a Prometheus that scrapes no main. A standby knows the main's links from its heartbeat.
        expr: |
          cbtc_ci_link_link_up
            unless on (station) cbtc_ci_link_main == 1
            unless on (station, neighbour) (cbtc_ci_link_twin_link_up == 1 and on (instance, system) cbtc_ci_link_twin_main == 1)
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "No main of {{ $labels.station }} is known to have the link to {{ $labels.neighbour }}"
          summary_zh: "未发现 {{ $labels.station }} 有主系与 {{ $labels.neighbour }} 保持链路"
      - alert: StandbyLinkSafe
        expr: cbtc_ci_link_link_up == 0 and on (instance, system) cbtc_ci_link_main == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The standby of {{ $labels.station }} has no link to {{ $labels.neighbour }}; do not switch over"
          summary_zh: "{{ $labels.station }} 的备系与 {{ $labels.neighbour }} 的链路中断；不要进行主备切换"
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
      - alert: NeighbourWithoutData
        expr: cbtc_ci_link_alarms{alarm="provider_lost"} > 0 unless on (instance, system) cbtc_ci_link_provider_up == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "The snapshots of system {{ $labels.system }} of {{ $labels.station }} do not fit a neighbour, which is sent the safe side; the monitor's page says which"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系的联锁数据与某邻站的配置不符，正向其发送安全侧；详见监视页面"
      - alert: SafeSideAlarm
        expr: cbtc_ci_link_alarms{alarm=~"mismatch|not_heard|illegal_value|far_dual_main|local_dual_main|twin_differs"} > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "System {{ $labels.system }} of {{ $labels.station }} has the alarm {{ $labels.alarm }}, so the safe side takes the place of real values; the monitor's page says where"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系有报警 {{ $labels.alarm }}，真实状态已被安全侧取代；详见监视页面"
      - alert: UnderTest
        expr: cbtc_ci_link_alarms{alarm="under_test"} > 0
        labels: {severity: critical}
        annotations:
          summary: "A test tool, not the interlocking, gives system {{ $labels.system }} of {{ $labels.station }} its data"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系的数据来自测试工具，而非联锁"
      - alert: ReloadRefused
        expr: cbtc_ci_link_alarms{alarm="reload_refused"} > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "System {{ $labels.system }} of {{ $labels.station }} has refused its station file, so its next start may fail; correct the file and reload"
          summary_zh: "{{ $labels.station }} {{ $labels.system }}系拒绝了车站文件，下次启动可能失败；请改正文件后重载"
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
          summary_zh: "{{ $labels.instance }} 上的监视器无应答，其他报警均无法触发"
      - alert: HistoryNotSaved
        expr: cbtc_ci_link_history_saved == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The monitor at {{ $labels.instance }} cannot save its history; its page says why"
          summary_zh: "{{ $labels.instance }} 上的监视器无法保存历史记录；原因见其页面"
      - alert: Alarm
        # Every alarm that has no rule above.
        expr: cbtc_ci_link_alarms{alarm!~"link_safe|provider_lost|mismatch|not_heard|illegal_value|far_dual_main|local_dual_main|twin_differs|under_test|reload_refused"} > 0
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
