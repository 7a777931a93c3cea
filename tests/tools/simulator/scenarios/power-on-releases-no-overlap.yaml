# TB/T 3027 amendment 2, 6.4 c): at power-on nothing dangerous may go out on a safety link. T/CAMET 04011.5, table 7: an
# overlap is given up only when the train has stopped or the last section is released, and the neighbour believes that
# request without condition. CI-1 restarts with a train running towards X2. While its power-on lock stands it must not
# ask for the release, and the overlap must stay locked.
#
#          X1>               X2>                    X3>
#  ---G0---+-------G1--------+-------G2------+--G3--+---
#                       CI-1 | CI-2
version: 1
title: A restarted station does not release the overlap ahead of a train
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
steps:
  - {at: 0, station: CI-1, do: set X1-X2}
  - {at: 1, station: CI-1, do: occupy G0}
  # Control: the overlap is locked, and the signal clears.
  - {at: 20, station: CI-1, expect: {CI-2.signals.X2.overlap: valid, signals.X1.aspect: yellow}}
  - {at: 21, station: CI-1, do: occupy G1}
  - {at: 22, station: CI-1, do: vacate G0}
  - {at: 25, station: CI-1, do: power-on}
  # Control: the link is back, so a request would be heard.
  - {at: 40, station: CI-2, expect: {CI-1.link: up, CI-1.power_on_locks.CI-1.lock: locked}}
  - {at: 25, until: 45, station: CI-2, never: {CI-1.signals.X2.overlap_command: release}}
  - {at: 25, until: 45, station: CI-2, expect: {sections.G2.overlap_lock: locked}}
