# One device of every kind that the profile camet-04011.5 has, for the scenario every-state-camet.
# This is MODEL's end; the other is metro-peer.yaml. Each has one system.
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
    profile: camet-04011.5
    data_version: 0x20260101
    protocol_version: 1
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0]}
    local:
      I: {A: 127.0.0.1:25111, B: 127.0.0.1:25112}
    remote:
      I: {A: 127.0.0.1:25121, B: 127.0.0.1:25122}
    send:
      switches: [1]
      sections: [1DG, 2DG]
      logical_sections: [1DG-A, 2DG-A]
      signals:
        - X1
        - {name: X2, overlap_sections: [2DG-A]}
        - {name: Y1, unused: [aspect, approach_lock, blocking, lamp, overlap]}
      platform_doors: [PSD]
      emergency_stops: [ESB]
      cross_checks: [S2]
      flood_gates: [FG]
      power_on_locks: [MODEL]
      speed_restrictions: [TSR]
    receive:
      logical_sections: [PG-A]
      signals:
        - {name: Y1, overlap_sections: [PG-A]}
        - {name: X2, unused: [aspect, approach_lock, blocking, lamp, overlap]}
      cross_checks: [Y1]
