# Annex A.3: a link section (场联区段) between two signals that are normally dark (常态灭灯).
# This is CBI's end; the other is a3-cbtc.yaml.
#
#           X1>      <S4          LS1>      <LS4
#   ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                             CBI | CBTC
version: 1
station:
  name: CBI
  id: 0x00010001
  period_ms: 250                  # our cycle, 250 to 500
  # The RSSP-I constants are made up. A project's come from its parameter sheet.
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
  twin:                           # the heartbeat between our two systems
    I:  {A: 127.0.0.1:24101, B: 127.0.0.1:24102}
    II: {A: 127.0.0.1:24103, B: 127.0.0.1:24104}
provider: {kind: socket, timeout_ms: 1000}
neighbours:
  CBTC:
    id: 0x00020001
    profile: ctcs2-cbtc
    timeout_ms: 3000              # TTimeOut, the same at both ends
    data_version: 0x20260101
    protocol_version: 1
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0]}
    local:                        # where each of our systems listens and sends from
      I:  {A: 127.0.0.1:24111, B: 127.0.0.1:24112}
      II: {A: 127.0.0.1:24113, B: 127.0.0.1:24114}
    remote:
      I:  {A: 127.0.0.1:24121, B: 127.0.0.1:24122}
      II: {A: 127.0.0.1:24123, B: 127.0.0.1:24124}
    send:                         # table A.3, in wire order
      signals: [S4]
      sections: [CLG]
      yard_links: [S4]
      light_requests: [LS1]       # asks for LS1 to be lit when X1-LS1 is set with lit signals
    receive:                      # table A.4, in wire order
      signals: [LS1]
      yard_links: [LS1]
