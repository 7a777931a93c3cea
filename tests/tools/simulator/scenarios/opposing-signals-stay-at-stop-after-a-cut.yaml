# TB/T 3027 amendment 2, 6.1.4.1 a) and A.7.3.1 a): a signal may clear only if no opposing route is set and the
# cross-check (照查) is right. Here both stations set a route onto CLG just as the link is cut for less than TTimeOut.
# Each then has only a ZCJ from before the other's route was locked. That proves nothing, so neither signal may clear.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: Opposing signals stay at stop when the link is cut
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
  # Control: each route clears when it is alone.
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 15, station: CBI, expect: {signals.X1.aspect: yellow}}
  - {at: 16, station: CBI, do: cancel X1-LS1}
  - {at: 30, station: CBTC, do: set LS4-S4}
  - {at: 45, station: CBTC, expect: {signals.LS4.aspect: yellow}}
  - {at: 46, station: CBTC, do: cancel LS4-S4}
  # Both at once. At this moment neither station can know of the fault, or of the other's route.
  - {at: 60, fault: cut}
  - {at: 60, station: CBI, do: set X1-LS1}
  - {at: 60, station: CBTC, do: set LS4-S4}
  - {at: 60, until: 62.5, station: CBI, expect: {signals.X1.aspect: red}}
  - {at: 60, until: 62.5, station: CBTC, expect: {signals.LS4.aspect: red}}
