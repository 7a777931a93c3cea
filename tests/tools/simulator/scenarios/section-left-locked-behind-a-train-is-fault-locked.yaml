# CTCS-2/CBTC interface, 3.5 and 7.4.2.5: a section that should have been released, but was not released in the normal
# way, is fault-locked (故障锁闭), and is sent as locked too. Here G02 never detects the train, so the sections are occupied
# out of order. When the train has left the route, G02 must be reported as fault-locked.
#
#           VX01>                 X03>
#  ---G00---+---G01---G02---G03---+---G04---
version: 1
title: A section that misses its release is reported as fault-locked
stations:
  CBI:
    file: ../a5-cbi.yaml
    layout:
  CBTC:
    file: ../a5-cbtc.yaml
    layout:
      sections: [G00, G01, G02, G03, G04]
      signals: {VX01: , X03: }
      routes:
        VX01-X03: {signal: VX01, end: X03, sections: [G01, G02, G03], beyond: G04, approach: [G00]}
steps:
  - {at: 0, station: CBTC, do: set VX01-X03}
  # Control: an ordinary route lock is no fault lock.
  - {at: 15, station: CBI, expect: {CBTC.signals.VX01.aspect: yellow, CBTC.sections.G02.fault_lock: unlocked}}
  - {at: 16, station: CBTC, do: occupy G00}
  - {at: 20, station: CBTC, do: occupy G01}
  - {at: 24, station: CBTC, do: vacate G00}
  - {at: 28, station: CBTC, do: occupy G03}
  - {at: 32, station: CBTC, do: vacate G01}
  - {at: 36, station: CBTC, do: occupy G04}
  - {at: 40, station: CBTC, do: vacate G03}
  - {at: 44, station: CBTC, do: vacate G04}
  # Control: G02 has missed its release.
  - {at: 90, station: CBI, expect: {CBTC.link: up, CBTC.sections.G02.route_lock: locked}}
  - {at: 90, station: CBI, expect: {CBTC.sections.G02.fault_lock: locked}}
