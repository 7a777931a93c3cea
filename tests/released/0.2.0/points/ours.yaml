version: 1
station:
  name: CBI
  id: 0x00010001
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
neighbours:
  CBTC:
    id: 0x00020001
    profile: ctcs2-cbtc
    data_version: 0x20260101
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0]}
    local:  {I: {A: 127.0.0.1:25611, B: 127.0.0.1:25612}}
    remote: {I: {A: 127.0.0.1:25621, B: 127.0.0.1:25622}}
    send: {shunt_signals: [D1, D2]}
    receive: {shunt_signals: [D3]}
