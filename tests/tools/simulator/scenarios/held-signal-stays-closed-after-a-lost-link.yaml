# TB/T 3027 amendment 2, 6.1.4.1 a): a signal clears when its route is set, or set again (重复开放). After a lost link an
# open signal therefore stays closed. The same must hold if an obstacle happened to be holding it at stop when the link
# went: its cross-check and its end signal were lost just the same.
#
#          X1>              XF>                  X3>
#  ---IG---+------1DG-------+------2DG------3G---+---
#                    YARD-A | YARD-B
version: 1
title: A signal that was held when the link was lost does not clear by itself
stations:
  YARD-A:
    file: ../yard-a.yaml
    layout:
      sections: [IG, 1DG]
      signals: {X1: }
      yard_links: {SF: {far: XF}}
      routes:
        X1-X3: {signal: X1, end: XF, end_open: to_set, sections: [1DG], beyond: 2DG, approach: [IG], towards: SF,
                obstacles: [YW1]}
  YARD-B:
    file: ../yard-b.yaml
    layout:
      sections: [2DG, 3G]
      signals: {XF: , X3: }
      obstacles: [YW1]
      yard_links: {XF: {far: SF}}
      routes:
        XF-X3: {signal: XF, end: X3, sections: [2DG, 3G], approach: [1DG], comes_from: XF, rear_part: true}
steps:
  - {at: 0, station: YARD-B, do: set XF-X3}
  - {at: 15, station: YARD-A, do: set X1-X3}
  - {at: 30, station: YARD-A, expect: {routes.X1-X3.state: cleared}}
  - {at: 31, station: YARD-B, do: obstruct YW1}
  - {at: 33, fault: cut}
  - {at: 38, station: YARD-A, expect: {YARD-B.link: safe, YARD-B.signals.XF.aspect: failed}}
  - {at: 39, station: YARD-B, do: remove YW1}
  - {at: 40, fault: restore}
  # Control: the link is back, and the obstacle has gone.
  - {at: 50, station: YARD-A, expect: {YARD-B.link: up, YARD-B.obstacles.YW1.obstacle: absent}}
  - {at: 33, until: 60, station: YARD-A, expect: {signals.X1.aspect: red}}
