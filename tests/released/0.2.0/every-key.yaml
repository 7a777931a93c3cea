version: 1
station:
  name: CBI
  id: 0x00010001
  period_ms: 250
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
  twin:
    I:  {A: 127.0.0.1:25001, B: 127.0.0.1:25002}
    II: {A: 127.0.0.1:25003, B: 127.0.0.1:25004}
  interfaces: {I: {A: lo, B: any}, II: any}
  dscp: 46
provider: {kind: "bench_provider:Fixed", timeout_ms: 1000, path: state.yaml, options: {aspect: green}}
recorder: {directory: recordings, max_mb: 100}
neighbours:
  CBTC:
    id: 0x00020001
    profile: ctcs2-cbtc
    period_ms: 250
    timeout_ms: 3000
    data_version: 0x20260101
    protocol_version: 1
    on_illegal: safe
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0], sinit: [1, 2]}
    local:
      I:  {A: 127.0.0.1:25011, B: 127.0.0.1:25012}
      II: {A: {I: 127.0.0.1:25013, II: 127.0.0.1:25015}, B: 127.0.0.1:25014}
    remote:
      I:  {A: 127.0.0.1:25021, B: 127.0.0.1:25022}
      II: {A: 127.0.0.1:25023, B: 127.0.0.1:25024}
    source:
      II: {A: 127.0.0.1:25033, B: 127.0.0.2}
    standby: sends
    send:
      sections: [CLG, 1DG]
      signals:
        - S4
        - {name: X1, overlap_sections: [1DG], unused: [lamp]}
      vendor_data: {max_bytes: 16}
      switches: [S0]
      platform_doors: [PD3]
      emergency_stops: [ES4]
      power_on_locks: [POL5]
      city_data: {max_bytes: 8}
      routes: [R8]
      overlap_commands: [OC9]
      shunt_signals: [SS10]
      yard_links: [YL11]
      obstacles: [O12]
      light_requests: [LR13]
      misc: [M14]
    receive:
      signals:
        - {name: LS1, safe: {aspect: red}}
      switches:
        - {name: L1, safe: {position: normal}, reason: clamped in the normal position}
  车辆段:
    id: 0x00030001
    profile: camet-04011.5
    period_ms: 500
    data_version: 0x20260102
    on_illegal: discard
    rssp: {address: 0x0303, sid: [0x64D20F37, 0x1AB87E92], dataver: [0x38F1A60C, 0x47295DB3]}
    local:
      I:  {A: 127.0.0.1:25041, B: 127.0.0.1:25042}
      II: {A: 127.0.0.1:25043, B: 127.0.0.1:25044}
    remote:
      I:  {A: 127.0.0.1:25051, B: 127.0.0.1:25052}
    standby: silent
    send:
      switches: [S0]
      sections: [S1]
      logical_sections: [LS2]
      signals: [S3]
      platform_doors: [PD4]
      emergency_stops: [ES5]
      cross_checks: [CC6]
      flood_gates: [FG7]
      power_on_locks: [POL8]
      speed_restrictions: [SR9]
      city_data: {max_bytes: 8}
      vendor_data: {max_bytes: 8}
    receive:
      switches: [1/3, 道岔5]
