// English is the key itself. The names of kinds and fields come from the message tables, by /api/terms.

const CHINESE = new Map(Object.entries({
  "All links up": "全部链路正常", Degraded: "降级运行", "Safe side": "安全侧", "No live data": "无实时数据",
  "The monitor does not answer. Nothing here is live.": "监视器无应答，本页没有实时数据。",
  "does not answer. Nothing is shown for it.": "无应答，不显示其任何数据。",
  "Not certified for safety use. This page only displays.": "未经安全认证。本页仅供显示。",
  Channels: "通道", Alarms: "报警", "No alarms": "无报警", "Received from": "接收自", "Sent to": "发送至",
  "Recent events": "近期事件", "as seen by": "来源", "no answer": "无应答", unknown: "未知", "not heard": "未收到",
  main: "主系", standby: "备系", "network A": "A网", "network B": "B网", twin: "系间", device: "设备", empty: "空", Why: "原因",
  "link up": "链路正常", "link safe": "链路安全侧", "channel up": "通道正常", "channel down": "通道中断",
  "Every value is its safe side, not the neighbour's word.": "以下均为安全侧取值，并非邻站数据。",
  "There is no snapshot, so the safe side is sent.": "无联锁数据，发送安全侧。",

  channel_down: "通道中断", link_safe: "链路导向安全侧", standby_link_down: "备系链路中断", not_heard: "邻站收不到本站",
  mismatch: "配置不一致", illegal_value: "非法值", far_dual_main: "邻站双主", local_dual_main: "本站双主",
  provider_lost: "联锁数据中断", twin_down: "系间通信中断", cycle_overrun: "周期超时", recorder_failed: "记录故障",
  twin_path_down: "系间单网中断", twin_differs: "两系配置不一致", period_differs: "通信周期不一致", networks_not_separate: "双网未隔离",

  started: "启动", stopped: "停止", role_changed: "主备切换", provider_up: "联锁数据正常", link_up: "链路正常",
  channel_up: "通道正常", aligned: "时序对齐", far_main_changed: "邻站主系变更", rejected: "丢弃报文", twin_up: "系间通信正常",
  counter_adopted: "同步主系周期", alarm_raised: "报警", alarm_cleared: "报警恢复", device_changed: "设备状态变化",
  send_failed: "发送失败", stalled: "进程停顿", counter_drawn: "重取周期计数", file_warning: "配置警告",
  reloaded: "配置已重载", reload_refused: "拒绝重载", run_dir_restored: "运行目录已恢复", sent: "发送", received: "接收",

  failed: "断丝", red: "红", yellow: "黄", green: "绿", red_yellow: "红黄", blue: "蓝", double_yellow: "双黄",
  flashing_yellow_yellow: "黄闪黄", green_yellow: "绿黄", red_white: "红白", stop: "未开放", proceed: "开放",
  blocked: "封锁", unblocked: "未封锁", locked: "锁闭", unlocked: "未锁闭", undetected: "四开", normal: "定位", reverse: "反位",
  occupied: "占用", cbtc_occupied: "CBTC车占用", clear: "空闲", none: "无", up: "上行", down: "下行", arb: "ARB", not_arb: "非ARB",
  valid: "有效", invalid: "无效", lit: "点灯", dark: "灭灯", bypassed: "旁路", not_bypassed: "未旁路", open: "开",
  closed_locked: "关闭且锁闭", closed: "关闭", pressed: "按下", released: "未按下", train: "列车进路", call_on: "引导进路",
  set: "设置", release: "取消", dropped: "落下", picked: "吸起", present: "有异物", absent: "无异物", light: "请求点灯",
  low: "逻辑0", high: "逻辑1", granted: "允许", refused: "不允许", requested: "请求",
}));

export const words = {
  chinese: (new URLSearchParams(location.search).get("lang") ?? navigator.language).startsWith("zh"),
  terms: null,
};

const spaced = (name) => name.replaceAll("_", " ");

export const say = (key) => (words.chinese && CHINESE.get(key)) || key;
export const sayValue = (value) => (words.chinese && CHINESE.get(value)) || spaced(value);
export const saySystem = (system) => (words.chinese ? `${system}系` : `System ${system}`);
export const sayKind = (profile, kind) => (words.chinese && words.terms?.[profile]?.[kind]?.name) || spaced(kind);
export const sayField = (profile, kind, field) =>
  (words.chinese && words.terms?.[profile]?.[kind]?.fields[field]) || spaced(field);
