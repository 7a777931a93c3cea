# TB/T 3027 amendment 2, 6.1.4.1 a): a signal may be cleared, or cleared again (重复开放), only if no manual release (人工解锁)
# has been started on its route. So while a cancelled, approach-locked route is running out its time, `set` cannot be
# carried out, and the signal stays at stop.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: A route that is being released by hand cannot be set again
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4, release_s: 30}
        S4-X1: {signal: S4, sections: [1DG], direction: up, beyond: IG, approach: [CLG], comes_from: S4}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      signals: {LS1: , LS4: }
      yard_links: {LS1: {far: S4, section: CLG}}
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], beyond: L1G, approach: [CLG], comes_from: LS1}
        LS4-S4: {signal: LS4, end: S4, sections: [L1DG], direction: up, beyond: CLG, approach: [L1G], towards: LS1}
steps:
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 15, station: CBI, do: occupy IG}
  - {at: 17, station: CBI, expect: {signals.X1.aspect: yellow, signals.X1.approach_lock: locked}}
  - {at: 20, station: CBI, do: cancel X1-LS1}
  - {at: 22, station: CBI, expect: {routes.X1-LS1.state: releasing}}
  - {at: 25, station: CBI, do: set X1-LS1, refused: true}
  - {at: 21, until: 49, station: CBI, expect: {signals.X1.aspect: red}}
  # Control: once the time has run out, the route can be set.
  - {at: 65, station: CBI, do: set X1-LS1}
  - {at: 80, station: CBI, expect: {signals.X1.aspect: yellow}}
