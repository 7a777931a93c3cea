# CTCS-2/CBTC interface, 7.4.2.4: once a departure route to the link section is locked, that section has the route's
# direction, until the route is released and the section is clear. The clause does not depend on whose route it is. CLG
# is the CBI's, so the CBI must report it as up for the CBTC's route LS4-S4.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: The link section has a direction for the neighbour's route too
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
  # Control: the CBI's own route gives CLG its direction, and takes it back.
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 10, station: CBTC, expect: {CBI.sections.CLG.direction: down}}
  - {at: 11, station: CBI, do: cancel X1-LS1}
  - {at: 29, station: CBTC, expect: {CBI.sections.CLG.direction: none}}
  - {at: 30, station: CBTC, do: set LS4-S4}
  - {at: 45, station: CBTC, expect: {signals.LS4.aspect: yellow}}
  - {at: 46, station: CBTC, do: occupy L1G}
  - {at: 48, station: CBTC, do: occupy L1DG}
  - {at: 50, station: CBTC, do: vacate L1G}
  - {at: 52, station: CBI, do: occupy CLG}
  - {at: 54, station: CBTC, do: vacate L1DG}
  - {at: 45, until: 70, station: CBTC, expect: {CBI.sections.CLG.direction: up}}
