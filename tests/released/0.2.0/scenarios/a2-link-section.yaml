# Annex A.2, derived from its text and from tables A.1 and A.2. The link section CLG is the CBI's.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: Annex A.2, a train crosses by the link section
title_zh: "附录 A.2：列车经场联区段跨线运行"
shows: [cross_check, link_direction, approach_lock]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4}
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
        LS4-S4: {signal: LS4, end: S4, sections: [L1DG], direction: up, approach: [L1G], towards: LS1}
steps:
  - {at: 0, station: CBI, expect: {CBTC.link: up, cab.IG.code: HU}}
  - {at: 1, station: CBI, do: set X1-LS1}
  - {at: 1.5, station: CBTC, expect: {CBI.yard_links.S4.zcj: dropped, CBI.sections.CLG.direction: down}}
  # The neighbour cannot send a train the other way.
  - {at: 2, station: CBTC, do: set LS4-S4, refused: true}
  - {at: 0, until: 15, station: CBTC, never: {signals.LS4.aspect: yellow}}
  - {at: 2.5, station: CBI, expect: {signals.X1.aspect: yellow, cab.IG.code: U}}
  - {at: 3, station: CBTC, do: set LS1-LS4}
  - {at: 5, station: CBI, expect: {signals.X1.aspect: green, cab.IG.code: L, cab.CLG.code: U}}
  - {at: 6, station: CBI, do: occupy IG}
  - {at: 7, station: CBI, do: occupy 1DG}
  - {at: 7, until: 15, station: CBI, expect: {signals.X1.aspect: red}}
  # JGJ tells the neighbour of the train before it reaches CLG.
  - {at: 7.6, station: CBTC, expect: {CBI.yard_links.S4.jgj: dropped, signals.LS1.approach_lock: locked}}
  - {at: 8, station: CBI, do: vacate IG}
  - {at: 9, station: CBI, do: occupy CLG}
  - {at: 10, station: CBI, do: vacate 1DG}
  # 7.4.2.4: the route is released, and CLG keeps its direction until the train has left it.
  - {at: 10.5, until: 11.9, station: CBTC, expect: {CBI.yard_links.S4.zcj: picked, CBI.sections.CLG.direction: down}}
  - {at: 11, station: CBTC, do: occupy L1DG}
  - {at: 12, station: CBI, do: vacate CLG}
  - {at: 13, station: CBTC, do: occupy L1G}
  - {at: 14, station: CBTC, do: vacate L1DG}
  - {at: 15, station: CBTC, expect: {routes.LS1-LS4.state: idle, CBI.sections.CLG.direction: none}}
