# Annex A.5, derived from its text and from tables A.7 and A.8. VX01 is a virtual signal at the boundary.
#
#          X1>      <SF VX01>                 X03>
#  ---IG---+---1DG----+---G01---G02---G03-----+---
#                 CBI | CBTC
version: 1
title: Annex A.5, a boundary on the open line
title_zh: "附录 A.5：分界点设在区间"
shows: [far_route_first, near_route_released_first, three_point_check]
stations:
  CBI:
    file: ../a5-cbi.yaml
    layout:
      sections: [IG, 1DG]
      signals: {X1: , SF: }
      yard_links: {SF: {far: VX01}}
      routes:
        X1-VX01: {signal: X1, end: VX01, end_open: to_clear, sections: [1DG], beyond: G01, approach: [IG], towards: SF}
      cab:
        block: automatic_200
        sections: {IG: {ahead: [X1, VX01, X03]}}
  CBTC:
    file: ../a5-cbtc.yaml
    layout:
      sections: [G01, G02, G03]
      signals: {VX01: , X03: }
      yard_links: {VX01: {far: SF}}
      routes:
        VX01-X03: {signal: VX01, end: X03, sections: [G01, G02, G03], comes_from: VX01, rear_part: true}
steps:
  # X1 clears only while VX01 is open.
  - {at: 1, station: CBI, do: set X1-VX01}
  - {at: 0, until: 4, station: CBI, expect: {signals.X1.aspect: red, cab.IG.code: HU}}
  - {at: 3, station: CBTC, do: set VX01-X03}
  # X03 is at stop, so two blocks are free (TB/T 3060, figure A.36).
  - {at: 5, station: CBI, expect: {signals.X1.aspect: green, cab.IG.code: LU}}
  # Either end can close the signals, but VX01-X03 is released only after X1-VX01.
  - {at: 6, station: CBTC, do: cancel VX01-X03}
  - {at: 6.6, until: 10, station: CBI, expect: {signals.X1.aspect: red}}
  - {at: 5, until: 10, station: CBTC, never: {routes.VX01-X03.state: idle, CBI.yard_links.SF.zcj: dropped}}
  - {at: 8, station: CBI, do: cancel X1-VX01}
  - {at: 9, station: CBI, expect: {CBTC.routes.VX01-X03.route: none}}
  # A train runs through.
  - {at: 10, station: CBTC, do: set VX01-X03}
  - {at: 11, station: CBI, do: set X1-VX01}
  - {at: 13, station: CBI, do: occupy 1DG}
  - {at: 14, station: CBTC, do: occupy G01}
  - {at: 15, station: CBI, do: vacate 1DG}
  - {at: 16, station: CBTC, do: occupy G02}
  - {at: 17, station: CBTC, do: vacate G01}
  - {at: 18, station: CBI, expect: {CBTC.sections.G01.route_lock: unlocked, CBTC.sections.G03.route_lock: locked}}
  # G02 loses the train before G03 has it. Both stay locked, as a fault, until each is released by hand.
  - {at: 18, station: CBTC, do: vacate G02}
  - {at: 18, station: CBTC, do: release G02, refused: true}
  - {at: 22, station: CBI, expect: {CBTC.sections.G02.route_lock: locked, CBTC.sections.G02.fault_lock: locked}}
  - {at: 22, station: CBTC, do: release G02}
  - {at: 22.5, station: CBTC, do: release G03, expect: {routes.VX01-X03.state: idle}}
