# TB/T 3027 amendment 2, 6.1.2.3, 6.1.4.6 and 6.1.4.7 e).
version: 1
title: The call-on lock stands in for the detection of a switch
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, 2DG, 3DG]
      switches: {1: 1DG, 3: 3DG}
      signals: {X1: , X2: }
      routes:
        X1-X2: {signal: X1, end: X2, sections: [1DG], switches: {1: normal, 3: normal}, beyond: 2DG, approach: [IG]}
        X1-call-on: {signal: X1, kind: call_on, sections: [1DG], switches: {1: normal}, beyond: 2DG, approach: [IG]}
steps:
  - {at: 0, station: CBI, do: lose-detection 1}
  - {at: 0, station: CBI, do: set X1-call-on, refused: true}
  - {at: 1, station: CBI, do: call-on-lock}
  - {at: 1, station: CBI, do: move 3 reverse, refused: true}
  - {at: 1, station: CBI, do: set X1-X2, refused: true}
  - {at: 1, station: CBI, do: fail-lamp X1}
  - {at: 1, until: 2.95, station: CBI, do: set X1-call-on, expect: {signals.X1.aspect: failed}}
  - {at: 3, station: CBI, do: mend-lamp X1, expect: {signals.X1.aspect: red_white}}
  - {at: 4, station: CBI, do: call-on-unlock, expect: {signals.X1.aspect: red}}
