# TB/T 3027 amendment 2, 6.1.2.1. The approach is the neighbour's, and word of the train is still on its way.
version: 1
title: A cancellation waits for the neighbour's word on the approach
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
  - {at: 0, station: CBTC, do: set LS1-LS4}
  - {at: 2, station: CBI, fault: delay 1, do: occupy 1DG}
  - {at: 2.5, station: CBTC, do: cancel LS1-LS4, expect: {CBI.sections.1DG.occupancy: clear}}
  - {at: 2.5, until: 7.45, station: CBTC, expect: {sections.L1DG.route_lock: locked}}
  - {at: 7.5, station: CBTC, expect: {sections.L1DG.route_lock: unlocked}}
