# Annex A.4, derived from its text and from tables A.5 and A.6. S4 and LS1 stand back to back, with no link section.
#
#          X1>      <S4 LS1>      <LS4  platform
#  ---IG---+---1DG----+----L1DG----+-----L1G-----
#            switch 1 | switch L1
#                 CBI | CBTC
version: 1
title: Annex A.4, the route message, and a platform that holds a signal
title_zh: "附录 A.4：进路状态信息，以及站台条件关闭信号"
shows: [route_message, platform_doors, emergency_stops]
stations:
  CBI:
    file: ../a4-cbi.yaml
    layout:
      sections: [IG, 1DG]
      switches: {1: 1DG}
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], switches: {1: reverse}, beyond: L1DG, approach: [IG],
                 towards: S4, side_departure: UU}
        S4-X1: {signal: S4, sections: [1DG], switches: {1: reverse}, direction: up, beyond: IG, approach: [L1DG],
                comes_from: S4}
      cab:
        block: four_aspect
        plan: fsk
        sections: {IG: {ahead: [X1, LS1]}, 1DG: {ahead: [LS1, LS4]}}
  CBTC:
    file: ../a4-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      switches: {L1: L1DG}
      signals: {LS1: , LS4: }
      platform_doors: [站台]
      emergency_stops: [站台]
      yard_links: {LS1: {far: S4}}
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], switches: {L1: normal}, beyond: L1G, approach: [1DG],
                  comes_from: LS1, platform_doors: [站台], emergency_stops: [站台]}
        LS4-S4: {signal: LS4, end: S4, sections: [L1DG], switches: {L1: normal}, direction: up, beyond: 1DG,
                 approach: [L1G], towards: LS1}
steps:
  - {at: 1, station: CBTC, do: set LS1-LS4}
  # 7.4.9.2: the route is reported once it is locked, before its signal clears.
  - {at: 1.6, station: CBI, expect: {CBTC.routes.LS1-LS4.route: train, CBTC.signals.LS1.aspect: red}}
  - {at: 3, station: CBI, do: set X1-LS1}
  - {at: 4.5, station: CBTC, expect: {CBI.switches.1.position: reverse, CBI.signals.X1.aspect: green}}
  - {at: 4.5, station: CBI, do: move 1 normal, refused: true, expect: {cab.IG.code: UU, cab.1DG.code: U}}
  - {at: 5, station: CBTC, do: open 站台}
  - {at: 5.6, station: CBI, expect: {CBTC.platform_doors.站台.door: open, cab.1DG.code: HU, cab.1DG.hz: 26}}
  - {at: 6, station: CBTC, do: close 站台}
  - {at: 7, station: CBTC, do: press 站台}
  - {at: 8, station: CBTC, do: reset 站台}
  - {at: 0, until: 15, station: CBI, never: {CBTC.signals.LS1.aspect: yellow, CBTC.platform_doors.站台.door: open}}
  - {at: 0, until: 15, station: CBI, never: {CBTC.signals.LS1.aspect: yellow, CBTC.emergency_stops.站台.button: pressed}}
  - {at: 9, station: CBI, do: occupy 1DG, expect: {CBTC.signals.LS1.aspect: yellow}}
  - {at: 10, station: CBTC, do: occupy L1DG}
  - {at: 11, station: CBI, do: vacate 1DG}
  # It is reported until its last section is released.
  - {at: 1.6, until: 13, station: CBI, expect: {CBTC.routes.LS1-LS4.route: train}}
  - {at: 12, station: CBTC, do: occupy L1G, expect: {CBI.routes.X1-LS1.route: none}}
  - {at: 13, station: CBTC, do: vacate L1DG}
  - {at: 14, station: CBI, expect: {CBTC.routes.LS1-LS4.route: none}}
