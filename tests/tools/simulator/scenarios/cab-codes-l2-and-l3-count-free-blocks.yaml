# TB/T 3060-2002, 3.2.4.1, 3.2.4.2 and A.5.6 (figure A.36): L3 means five or more free blocks ahead, and L2 four. Three
# free blocks give L. Here X6 is at stop, so G0 has five free blocks ahead, G1 four and G2 three.
#
#          X1>      X2>      X3>      X4>      X5>      X6>
#  ---G0---+---G1---+---G2---+---G3---+---G4---+---G5---+---
version: 1
title: L2 needs four free blocks, and L3 five
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [G0, G1, G2, G3, G4, G5]
      signals: {X1: , X2: , X3: , X4: , X5: , X6: }
      routes:
        X1-X2: {signal: X1, end: X2, sections: [G1], approach: [G0]}
        X2-X3: {signal: X2, end: X3, sections: [G2], approach: [G1]}
        X3-X4: {signal: X3, end: X4, sections: [G3], approach: [G2]}
        X4-X5: {signal: X4, end: X5, sections: [G4], approach: [G3]}
        X5-X6: {signal: X5, end: X6, sections: [G5], approach: [G4]}
      cab:
        block: automatic_200
        sections:
          G0: {ahead: [X1, X2, X3, X4, X5, X6]}
          G1: {ahead: [X2, X3, X4, X5, X6]}
          G2: {ahead: [X3, X4, X5, X6]}
          G3: {ahead: [X4, X5, X6]}
          G4: {ahead: [X5, X6]}
          G5: {ahead: [X6]}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
steps:
  - {at: 0, station: CBI, do: set X5-X6}
  - {at: 0, station: CBI, do: set X4-X5}
  - {at: 0, station: CBI, do: set X3-X4}
  - {at: 0, station: CBI, do: set X2-X3}
  - {at: 0, station: CBI, do: set X1-X2}
  # Control: the two ends of the sequence.
  - {at: 20, station: CBI, expect: {cab.G0.code: L3, cab.G4.code: U, cab.G5.code: HU}}
  - {at: 20, station: CBI, expect: {cab.G1.code: L2, cab.G2.code: L}}
