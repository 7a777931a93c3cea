# TB/T 3027 amendment 2, A.7.1.2, and the CTCS-2/CBTC interface, A.5: either end may close the signals at any time, but
# the rear part (后段进路) is released only after the front part. Here the rear part is cancelled with a train too close to
# stop. The train runs on into G01, which releases the front part. The waiting cancellation must not then unlock the
# section under the train, or those ahead of it.
#
#          X1>      <SF VX01>                 X03>
#  ---IG---+---1DG----+---G01---G02---G03-----+---
#                 CBI | CBTC
version: 1
title: A cancelled rear part stays locked under the train
stations:
  CBI:
    file: ../a5-cbi.yaml
    layout:
      sections: [IG, 1DG]
      signals: {X1: , SF: }
      yard_links: {SF: {far: VX01}}
      routes:
        X1-VX01: {signal: X1, end: VX01, end_open: to_clear, sections: [1DG], beyond: G01, approach: [IG], towards: SF}
  CBTC:
    file: ../a5-cbtc.yaml
    layout:
      sections: [G01, G02, G03]
      signals: {VX01: , X03: }
      yard_links: {VX01: {far: SF}}
      routes:
        VX01-X03: {signal: VX01, end: X03, sections: [G01, G02, G03], comes_from: VX01, rear_part: true}
steps:
  - {at: 0, station: CBTC, do: set VX01-X03}
  - {at: 15, station: CBI, do: set X1-VX01}
  - {at: 30, station: CBI, expect: {routes.X1-VX01.state: cleared}}
  - {at: 31, station: CBI, do: occupy IG}
  - {at: 33, station: CBTC, do: cancel VX01-X03}
  # Control: the signals close, and the rear part waits for the front part.
  - {at: 35, station: CBI, expect: {signals.X1.aspect: red, CBTC.sections.G01.route_lock: locked}}
  - {at: 36, station: CBI, do: occupy 1DG}
  - {at: 38, station: CBI, do: vacate IG}
  - {at: 40, station: CBTC, do: occupy G01}
  - {at: 42, station: CBI, do: vacate 1DG}
  - at: 40
    until: 60
    station: CBTC
    expect: {sections.G01.route_lock: locked, sections.G02.route_lock: locked, sections.G03.route_lock: locked}
