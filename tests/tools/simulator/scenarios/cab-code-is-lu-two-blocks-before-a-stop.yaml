# TB/T 3060-2002, A.5.6 (figure A.36): on automatic block up to 200 km/h, the codes towards a signal at stop run L, LU,
# U, HU. Here the signals ahead of IG are X1 (open), VX01 (yellow) and X03 (red): two free blocks. So IG has LU, and not
# L.
#
#          X1>      <SF VX01>                 X03>
#  ---IG---+---1DG----+---G01---G02---G03-----+---
#                 CBI | CBTC
version: 1
title: Two free blocks give LU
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
        sections: {IG: {ahead: [X1, VX01, X03]}, 1DG: {ahead: [VX01, X03]}}
  CBTC:
    file: ../a5-cbtc.yaml
    layout:
      sections: [G01, G02, G03]
      signals: {VX01: , X03: }
      yard_links: {VX01: {far: SF}}
      routes:
        VX01-X03: {signal: VX01, end: X03, sections: [G01, G02, G03], comes_from: VX01, rear_part: true}
steps:
  - {at: 0, station: CBI, expect: {cab.IG.code: HU}}
  - {at: 1, station: CBTC, do: set VX01-X03}
  - {at: 15, station: CBI, do: set X1-VX01}
  # Control: X1 is open, and one free block gives U.
  - at: 30
    station: CBI
    expect: {routes.X1-VX01.state: cleared, CBTC.signals.VX01.aspect: yellow, CBTC.signals.X03.aspect: red, cab.1DG.code: U}
  - {at: 30, until: 35, station: CBI, expect: {cab.IG.code: LU}}
