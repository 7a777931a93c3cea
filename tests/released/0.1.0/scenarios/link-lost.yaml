# The layout of annex A.2. The link is lost while a route is set across it and a train is approaching.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: The link is lost with a route set
shows: [safe_side, approach_lock]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4, release_s: 10}
      cab:
        block: three_aspect
        sections: {IG: {ahead: [X1, LS1]}, CLG: {ahead: [LS1]}}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      signals: {LS1: , LS4: }
      yard_links: {LS1: {far: S4, section: CLG}}
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], beyond: L1G, approach: [CLG], comes_from: LS1}
steps:
  - {at: 0, station: CBTC, do: set LS1-LS4}
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 2, station: CBI, do: occupy IG}
  # Neither a switch-over nor the loss of one network shows.
  - {at: 3, station: CBTC, fault: switch-over}
  - {at: 4, fault: cut A}
  - {at: 2, until: 10.5, station: CBI, expect: {CBTC.link: up, signals.X1.aspect: green, cab.IG.code: L}}
  - {at: 8, fault: cut B}
  # At TTimeOut the safe side closes the signal and turns the cab code to HU. The route stays locked.
  - at: 11.1
    until: 13.9
    station: CBI
    expect: {CBTC.link: safe, CBTC.signals.LS1.aspect: failed, signals.X1.aspect: red, cab.IG.code: HU, cab.CLG.code: HU}
  - {at: 11.1, until: 13.9, station: CBTC, expect: {CBI.sections.CLG.occupancy: occupied, signals.LS1.approach_lock: locked}}
  # With the code lost too, the cab shows red after HU.
  - {at: 14, station: CBI, do: lose-code IG, expect: {cab.IG.code: none, cab.IG.display: H}}
  - {at: 15, station: CBI, do: restore-code IG}
  - {at: 15, fault: restore}
  # The signal does not clear by itself, and the approaching train keeps the route locked for its time.
  - {at: 16.5, station: CBI, expect: {CBTC.link: up}}
  - {at: 11.1, until: 28, station: CBI, never: {signals.X1.aspect: green}}
  - {at: 17, station: CBI, do: cancel X1-LS1}
  - {at: 1, until: 26.9, station: CBI, never: {routes.X1-LS1.state: idle}}
  - {at: 27, station: CBI, expect: {routes.X1-LS1.state: idle}}
