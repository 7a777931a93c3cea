version: 1
station: {name: 到达场, id: 1, rssp: {address: 1, sid: [11, 12], dataver: [13, 14]}}
neighbours:
  CBTC:
    id: 2
    profile: ctcs2-cbtc
    data_version: 1
    rssp: {address: 2, sid: [21, 22], dataver: [23, 24]}
    local: {I: {A: 127.0.0.1:25611, B: 127.0.0.1:25612}}
    remote: {I: {A: 127.0.0.1:25621, B: 127.0.0.1:25622}}
    send:
      sections: [CLG, "01", ⅡG]
      signals: [{name: S4, unused: [lamp], overlap_sections: [CLG]}]
      vendor_data: {max_bytes: 16}
    receive:
      switches: [{name: 1/3, safe: {position: normal}, reason: 钉固 (双方签认)}, "5、7"]
      misc: ["=A", 无, "Ｓ４", "1~7", 1/3/26]
  开发区:
    id: 3
    profile: camet-04011.5
    data_version: 2
    rssp: {address: 3, sid: [31, 32], dataver: [33, 34]}
    local: {I: {A: 127.0.0.1:25631, B: 127.0.0.1:25632}}
    remote: {I: {A: 127.0.0.1:25641, B: 127.0.0.1:25642}}
    send: {switches: [P1, P2]}
    receive: {signals: [X1]}
