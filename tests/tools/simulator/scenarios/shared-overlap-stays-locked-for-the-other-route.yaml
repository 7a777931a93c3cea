# CTCS-2/CBTC interface, 7.4.10.2 to 7.4.10.4: a station asks for an overlap's release only when it needs it released,
# and the neighbour believes that without condition. Two routes end at XF and share its overlap. One has been cancelled;
# the other is set, with a train approaching. No release may be asked for, and the overlap must stay locked.
#
#           X1>            XF>
#  ---IG----+---o---1DG----+---2DG---
#  ---IIG---+--/    YARD-A | YARD-B
#           X2>
version: 1
title: A cancelled route does not release the overlap that another needs
stations:
  YARD-A:
    file: ../yard-a.yaml
    layout:
      sections: [IG, IIG, 1DG]
      switches: {1: 1DG}
      signals: {X1: , X2: }
      yard_links: {SF: {far: XF}}
      routes:
        X1-XF: {signal: X1, end: XF, overlap: true, sections: [1DG], switches: {1: normal}, approach: [IG], towards: SF}
        X2-XF: {signal: X2, end: XF, overlap: true, sections: [1DG], switches: {1: reverse}, approach: [IIG], towards: SF}
  YARD-B:
    file: ../yard-b.yaml
    layout:
      sections: [2DG]
      signals: {XF: {overlap: [2DG]}}
      yard_links: {XF: {far: SF}}
steps:
  - {at: 0, station: YARD-A, do: set X2-XF}
  - {at: 10, station: YARD-A, do: cancel X2-XF}
  - {at: 25, station: YARD-A, do: set X1-XF}
  - {at: 35, station: YARD-A, do: occupy IG}
  # Control: only X1-XF is set.
  - {at: 36, station: YARD-A, expect: {routes.X1-XF.route: train, routes.X2-XF.route: none, YARD-B.link: up}}
  - {at: 35, until: 60, station: YARD-A, never: {overlap_commands.XF.command: release}}
  - {at: 50, until: 60, station: YARD-B, expect: {sections.2DG.overlap_lock: locked, signals.XF.overlap: valid}}
