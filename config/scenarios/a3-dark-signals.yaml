# Annex A.3, derived from its text and from tables A.3 and A.4. The layout of A.2, with signals that are normally dark.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: Annex A.3, a route with lit signals asks the neighbour to light its own
title_zh: "附录 A.3：点灯进路请求邻站点亮其信号机"
shows: [light_request]
stations:
  CBI:
    file: ../a3-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: {dark: true}, S4: {dark: true}}
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4}
  CBTC:
    file: ../a3-cbtc.yaml
    layout:
      signals: {LS1: {dark: true}}
      yard_links: {LS1: {far: S4, section: CLG}}
steps:
  # A route with dark signals asks for nothing.
  - {at: 1, station: CBI, do: set X1-LS1}
  - {at: 2.5, station: CBI, expect: {signals.X1.aspect: yellow, signals.X1.lamp: dark}}
  - {at: 0, until: 5, station: CBTC, never: {signals.LS1.lamp: lit}}
  - {at: 3, station: CBI, do: cancel X1-LS1}
  - {at: 4, station: CBI, do: light X1}
  - {at: 5, station: CBI, do: set X1-LS1}
  - {at: 5.5, station: CBTC, expect: {CBI.light_requests.LS1.request: light, signals.LS1.lamp: lit}}
  - {at: 6.5, station: CBI, expect: {signals.X1.aspect: yellow}}
  - {at: 0, until: 12, station: CBI, never: {signals.X1.aspect: yellow, signals.X1.lamp: lit, CBTC.signals.LS1.lamp: dark}}
  # The signal is lit while anyone asks for it, and dark when nobody does.
  - {at: 7, station: CBTC, do: light LS1}
  - {at: 8, station: CBI, do: cancel X1-LS1}
  - {at: 9, station: CBTC, expect: {CBI.light_requests.LS1.request: none, signals.LS1.lamp: lit}}
  - {at: 10, station: CBTC, do: darken LS1}
  - {at: 11, station: CBI, expect: {CBTC.signals.LS1.lamp: dark}}
