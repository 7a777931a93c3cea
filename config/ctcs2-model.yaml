# One device of every kind that the profile ctcs2-cbtc has, for the scenario every-state-ctcs2.
# This is MODEL's end; the other is ctcs2-peer.yaml. Each has one system.
version: 1
station:
  name: MODEL
  id: 0x00010001
  period_ms: 250
  # The RSSP-I constants are made up. A project's come from its parameter sheet.
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
neighbours:
  PEER:
    id: 0x00020001
    profile: ctcs2-cbtc
    data_version: 0x20260101
    protocol_version: 1
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0]}
    local:
      I: {A: 127.0.0.1:25011, B: 127.0.0.1:25012}
    remote:
      I: {A: 127.0.0.1:25021, B: 127.0.0.1:25022}
    send:
      switches: [1, 3]
      sections: [1DG, 2DG]
      signals: [X1, {name: X2, overlap_sections: [2DG]}, S1]
      platform_doors: [PSD]
      emergency_stops: [ESB]
      power_on_locks: [MODEL]
      routes: [X1-X2, X1-call-on]
      overlap_commands: [Y1]
      shunt_signals: [D2]
      yard_links: [S2]
      obstacles: [YW]
      light_requests: [Y1]
      misc: [spare]
    receive:
      sections: [PG]
      signals: [{name: Y1, overlap_sections: [PG]}]
      overlap_commands: [X2]
      yard_links: [Y1]
