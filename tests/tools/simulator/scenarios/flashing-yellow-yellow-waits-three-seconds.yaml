# TB/T 3027 amendment 2, 6.15.3: a home, route or junction signal that is to show 黄闪黄 opens 3 s after its route is
# locked, and no sooner. X1 is a home signal.
#
#          X1>      X2>      X3>
#  ---G0---+---G1---+---G2---+---
version: 1
title: A signal that is to show flashing yellow and yellow waits 3 s
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [G0, G1, G2]
      signals: {X1: , X2: , X3: }
      routes:
        X1-X2: {signal: X1, end: X2, aspect: flashing_yellow_yellow, sections: [G1], approach: [G0]}
        X2-X3: {signal: X2, end: X3, sections: [G2], approach: [G1]}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
steps:
  - {at: 0, station: CBI, do: set X2-X3}
  - {at: 15, station: CBI, do: set X1-X2}
  - {at: 15, until: 17.9, station: CBI, expect: {signals.X1.aspect: red}}
  # Control: it does open.
  - {at: 30, station: CBI, expect: {signals.X1.aspect: flashing_yellow_yellow}}
