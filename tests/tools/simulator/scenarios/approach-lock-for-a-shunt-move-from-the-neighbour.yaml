# TB/T 3027 amendment 2, 6.1.2.1: a route is approach-locked when its signal is open and its approach is occupied, or as
# soon as the signal opens if the approach has no track circuit to tell. The approach to DF is the neighbour's 1DG, and
# JGJ does not drop for a shunt route (A.7.3.1 c). The layout names no approach for DF-3G.
# So by one rule or the other it must be approach-locked once the shunt move is on 1DG.
#
#          D1>              DF>
#  ---IG---+------1DG-------+------2DG------3G---
#                    YARD-A | YARD-B
version: 1
title: A shunt move in the other yard approach-locks the rear part
stations:
  YARD-A:
    file: ../yard-a.yaml
    layout:
      sections: [IG, 1DG]
      signals: {D1: {shunt: true}}
      yard_links: {SF: {far: XF}}
      routes:
        D1-3G: {signal: D1, kind: shunt, end: DF, end_open: to_set, sections: [1DG], beyond: 2DG, approach: [IG],
                towards: SF}
  YARD-B:
    file: ../yard-b.yaml
    layout:
      sections: [2DG, 3G]
      signals: {DF: {shunt: true}}
      yard_links: {XF: {far: SF}}
      routes:
        DF-3G: {signal: DF, kind: shunt, sections: [2DG], beyond: 3G, comes_from: XF, rear_part: true}
steps:
  - {at: 0, station: YARD-B, do: set DF-3G}
  - {at: 15, station: YARD-A, do: set D1-3G}
  - {at: 30, station: YARD-A, expect: {shunt_signals.D1.aspect: proceed}}
  - {at: 31, station: YARD-A, do: occupy IG}
  - {at: 33, station: YARD-A, do: occupy 1DG}
  # Control: DF is open, and YARD-B is told of the move.
  - {at: 35, station: YARD-B, expect: {shunt_signals.DF.aspect: proceed, YARD-A.sections.1DG.occupancy: occupied}}
  - {at: 35, until: 40, station: YARD-B, expect: {routes.DF-3G.state: approach_locked}}
