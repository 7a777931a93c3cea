# TB/T 3027 table A.27: depot consent. Carrying the relays as misc, high for picked, is our own mapping.
# This is 车站's end; the other is depot-shed.yaml. Each has one system.
version: 1
station:
  name: 车站
  id: 0x00010001
  period_ms: 250
  # The RSSP-I constants are made up. A project's come from its parameter sheet.
  rssp: {address: 0x0101, sid: [0x3B7D41A6, 0x6C19E2F4], dataver: [0x1E5A90C2, 0x74D3086E]}
neighbours:
  机务段:
    id: 0x00020001
    profile: ctcs2-cbtc
    data_version: 0x20260101
    protocol_version: 1
    rssp: {address: 0x0202, sid: [0x58C6F13A, 0x27A94D8C], dataver: [0x49B2775E, 0x0D8E63B0]}
    local:
      I: {A: 127.0.0.1:24911, B: 127.0.0.1:24912}
    remote:
      I: {A: 127.0.0.1:24921, B: 127.0.0.1:24922}
    send:
      power_on_locks: [车站]
      misc:
        - {name: JTJ, safe: {value: low}}         # the station holds no consent
    receive:
      power_on_locks: [机务段]
      misc:
        - {name: JTA, safe: {value: low}}         # the button is not pressed
