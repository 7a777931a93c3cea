# TB/T 3027 6.4: CI-2 is powered on again while routes are set on both sides of the boundary.
#
#          X1>               X2>                    X3>
#  ---G0---+-------G1--------+-------G2------+--G3--+---
#            G1-A     G1-B   | G2-A     G2-B
#                       CI-1 | CI-2
version: 1
title: The power-on lock
title_zh: "上电锁闭"
shows: [power_on_lock]
stations:
  CI-1:
    file: ../camet-ci1.yaml
    layout:
      sections: [G0, G1]
      signals: {X1: }
      yard_links: {X2: {far: X2}}
      routes:
        X1-X2: {signal: X1, end: X2, sections: [G1], approach: [G0], towards: X2}
  CI-2:
    file: ../camet-ci2.yaml
    layout:
      sections: [G2, G3]
      logical_sections: {G2: [G2-A, G2-B]}
      signals: {X2: {overlap: [G2-A, G2-B]}, X3: }
      yard_links: {X2: {far: X2}}
      routes:
        X2-X3: {signal: X2, end: X3, sections: [G2, G3], approach: [G1]}
steps:
  - {at: 0, station: CI-2, do: set X2-X3}
  - {at: 0, station: CI-1, do: set X1-X2}
  - {at: 2, station: CI-1, expect: {signals.X1.aspect: green, CI-2.power_on_locks.CI-2.lock: unlocked}}
  - {at: 3, station: CI-2, do: power-on}
  # Nothing permissive crosses the link, and neither end can set a route, until the lock is lifted by hand.
  - at: 5
    until: 9
    station: CI-1
    expect: {CI-2.link: up, CI-2.power_on_locks.CI-2.lock: locked, CI-2.sections.G2.fault_lock: locked,
             CI-2.cross_checks.X2.zcj: dropped, CI-2.signals.X2.aspect: red, signals.X1.aspect: red}
  - {at: 3, until: 9, station: CI-2, never: {signals.X2.aspect: yellow}}
  - {at: 6, station: CI-2, do: set X2-X3, refused: true}
  - {at: 7, station: CI-1, do: set X1-X2, refused: true}
  - {at: 9, station: CI-2, do: unlock}
  - {at: 10, station: CI-1, do: set X1-X2}
  - {at: 11, station: CI-1, expect: {signals.X1.aspect: yellow, CI-2.power_on_locks.CI-2.lock: unlocked}}
