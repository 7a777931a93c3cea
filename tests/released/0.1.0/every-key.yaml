version: 1
station:
  name: CBI
  id: 0x00010001
  period_ms: 250
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
  twin:
    I:  {A: 127.0.0.1:25001, B: 127.0.0.1:25002}
    II: {A: 127.0.0.1:25003, B: 127.0.0.1:25004}
provider: {kind: socket, timeout_ms: 1000}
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
    send:
      sections: [CLG, 1DG]
      signals:
        - S4
        - {name: X1, overlap_sections: [1DG], unused: [lamp]}
      vendor_data: {max_bytes: 16}
    receive:
      signals:
        - {name: LS1, safe: {aspect: red}}
      switches:
        - {name: 1/3, safe: {position: normal}}
