# TB/T 3027 amendment 2, A.7.3.1 c): JGJ drops when the link section is occupied, or when a train passes the signal of a
# route to it. It picks up only when that route is released and the link section is clear. The clause does not depend on
# who owns the section. CLG is the CBI's, and the CBTC is told of it, so the CBTC's JGJ must stay dropped while its
# train is on CLG.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: JGJ stays dropped while the train is on the neighbour's link section
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4}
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
  - {at: 30, station: CBTC, do: set LS4-S4}
  - {at: 45, station: CBTC, expect: {signals.LS4.aspect: yellow, yard_links.LS1.jgj: picked}}
  - {at: 46, station: CBTC, do: occupy L1G}
  - {at: 48, station: CBTC, do: occupy L1DG}
  - {at: 50, station: CBTC, do: vacate L1G}
  # Control: JGJ drops when the train has passed LS4.
  - {at: 51, station: CBI, expect: {CBTC.yard_links.LS1.jgj: dropped}}
  - {at: 52, station: CBI, do: occupy CLG}
  - {at: 54, station: CBTC, do: vacate L1DG}
  - {at: 52, until: 70, station: CBI, expect: {CBTC.yard_links.LS1.jgj: dropped}}
  # Control: it picks up when CLG is clear.
  - {at: 71, station: CBI, do: occupy 1DG}
  - {at: 73, station: CBI, do: vacate CLG}
  - {at: 90, station: CBI, expect: {CBTC.yard_links.LS1.jgj: picked}}
