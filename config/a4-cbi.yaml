# Annex A.4: no link section; S4 and LS1 stand back to back (并置) at the boundary.
# This is CBI's end; the other is a4-cbtc.yaml.
#
#           X1>      <S4 LS1>      <LS4  platform
#   ---IG---+---1DG----+----L1DG----+-----L1G-----
#             switch 1 | switch L1
#                  CBI | CBTC
version: 1
station:
  name: CBI
  id: 0x00010001
  period_ms: 250                  # our cycle, 250 to 500
  # The RSSP-I constants are made up. A project's come from its parameter sheet.
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
  twin:                           # the heartbeat between our two systems
    I:  {A: 127.0.0.1:24201, B: 127.0.0.1:24202}
    II: {A: 127.0.0.1:24203, B: 127.0.0.1:24204}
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
      I:  {A: 127.0.0.1:24211, B: 127.0.0.1:24212}
      II: {A: 127.0.0.1:24213, B: 127.0.0.1:24214}
    remote:
      I:  {A: 127.0.0.1:24221, B: 127.0.0.1:24222}
      II: {A: 127.0.0.1:24223, B: 127.0.0.1:24224}
    send:                         # table A.5, in wire order
      signals: [S4, X1]
      sections: [1DG]
      switches: [1]
      routes: [X1-LS1, S4-X1]
      yard_links: [S4]
    receive:                      # table A.6, in wire order
      signals: [LS1, LS4]
      sections: [L1DG, L1G]
      switches: [L1]
      routes: [LS1-LS4, LS4-S4]
      yard_links: [LS1]
      platform_doors: [站台]
      emergency_stops: [站台]
