# T/CAMET 04011.5, table 7: the route X1-X2 ends at the boundary, and its overlap (保护区段) is the neighbour's G2.
#
#          X1>               X2>                    X3>
#  ---G0---+-------G1--------+-------G2------+--G3--+---
#            G1-A     G1-B   | G2-A     G2-B
#                       CI-1 | CI-2
version: 1
title: A CAMET overlap is asked for, used and released
title_zh: "CAMET 保护区段的建立、使用与取消"
shows: [overlap]
stations:
  CI-1:
    file: ../camet-ci1.yaml
    layout:
      sections: [G0, G1]
      logical_sections: {G1: [G1-A, G1-B]}
      signals: {X1: }
      yard_links: {X2: {far: X2}}
      routes:
        X1-X2: {signal: X1, end: X2, overlap: true, sections: [G1], beyond: G2, approach: [G0], towards: X2}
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
  # Nothing is asked for until the route is locked and its trigger section is occupied.
  - {at: 1, station: CI-1, do: set X1-X2}
  - {at: 0, until: 4, station: CI-2, never: {CI-1.signals.X2.overlap_command: set}}
  - {at: 3, station: CI-2, do: occupy G2}
  - {at: 4, station: CI-1, do: occupy G0}
  # The request stands while the overlap cannot be locked, and the signal stays at stop.
  - {at: 4.5, until: 5.9, station: CI-2, expect: {CI-1.signals.X2.overlap_command: set, signals.X2.overlap: invalid}}
  - {at: 0, until: 12, station: CI-1, never: {signals.X1.aspect: yellow, CI-2.signals.X2.overlap: invalid}}
  - {at: 6, station: CI-2, do: vacate G2}
  - at: 7
    station: CI-1
    expect: {CI-2.logical_sections.G2-B.overlap_lock: locked, signals.X1.aspect: yellow, overlap_commands.X2.command: none}
  - {at: 8, station: CI-1, do: occupy G1}
  - {at: 9, station: CI-1, do: vacate G0}
  # It is released when the train has stopped, and not before.
  - {at: 7, until: 10, station: CI-2, expect: {signals.X2.overlap: valid}}
  - {at: 10, station: CI-1, do: stopped X1-X2, expect: {overlap_commands.X2.command: release}}
  - {at: 11.5, station: CI-2, expect: {sections.G2.overlap_lock: unlocked, CI-1.signals.X2.overlap_command: none}}
