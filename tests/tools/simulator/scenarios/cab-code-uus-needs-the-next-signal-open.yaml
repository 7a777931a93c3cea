# TB/T 3060-2002, 3.2.2.6 and A.2.3 (figure A.11): at a station, UUS (黄闪黄 on the ground) says that the route diverges
# over a fast switch and also that the next signal is open. When the starting signal X2 closes, the approach to the home
# signal X1 must no longer have UUS.
#
#          X1>      X2>      X3>
#  ---G0---+---G1---+---G2---+---
version: 1
title: No UUS while the next signal is at stop
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [G0, G1, G2]
      signals: {X1: , X2: , X3: }
      routes:
        X1-X2: {signal: X1, end: X2, aspect: flashing_yellow_yellow, sections: [G1], approach: [G0]}
        X2-X3: {signal: X2, end: X3, sections: [G2], approach: [G1]}
      cab:
        block: three_aspect
        sections: {G0: {ahead: [X1, X2, X3]}}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
steps:
  - {at: 0, station: CBI, do: set X2-X3}
  - {at: 15, station: CBI, do: set X1-X2}
  # Control: UUS while X2 is open.
  - {at: 30, station: CBI, expect: {signals.X2.aspect: yellow, cab.G0.code: UUS}}
  - {at: 31, station: CBI, do: cancel X2-X3}
  - {at: 34, until: 40, station: CBI, expect: {signals.X2.aspect: red}, never: {cab.G0.code: UUS}}
