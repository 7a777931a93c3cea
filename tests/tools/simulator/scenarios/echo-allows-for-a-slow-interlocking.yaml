# TB/T 3027 amendment 2, 6.1.4.1 a). The CBTC's link echoes the CBI's route 0.45 s before its interlocking reads it.
# In that time it sets an opposing route, which the first echo does not show.
version: 1
title: A signal allows for the time that the neighbour takes to act
stations:
  CBI:
    file: ../a4-cbi.yaml
    layout:
      sections: [IG, 1DG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: L1DG, approach: [IG], towards: S4}
  CBTC:
    file: ../a4-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      signals: {LS1: , LS4: }
      yard_links: {LS1: {far: S4}}
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], beyond: L1G, approach: [1DG], release_s: 5}
        LS4-S4: {signal: LS4, end: S4, sections: [L1DG], direction: up, approach: [L1G], towards: LS1}
steps:
  - {at: 0, station: CBTC, fault: lag 0.45}
  - {at: 0, station: CBI, fault: cut, do: set X1-LS1}
  - {at: 1.4, station: CBI, fault: restore}
  - {at: 1.9, station: CBTC, do: set LS4-S4}
  - {at: 0, until: 5, station: CBI, expect: {signals.X1.aspect: red}}
