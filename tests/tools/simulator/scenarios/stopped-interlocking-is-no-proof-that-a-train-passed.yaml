# TB/T 3027 amendment 2, A.8.1.3 f). The neighbour's interlocking has stopped, and its daemon sends the safe side.
version: 1
title: The safe side on a link that is up is no proof of a train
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
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 2, station: CBI, do: occupy 1DG}
  - {at: 2, station: CBTC, fault: no-snapshot}
  - {at: 3, station: CBI, do: vacate 1DG, expect: {CBTC.link: up, CBTC.sections.L1DG.occupancy: occupied}}
  - {at: 3, until: 5, station: CBI, expect: {sections.1DG.route_lock: locked}}
