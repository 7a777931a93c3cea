# TB/T 3027 amendment 2, 6.1.5.2, 6.1.4.1 a) and 6.4. Switch 3 lies outside the route, and is its flank.
version: 1
title: Each lock holds a switch, and each blocking bars a route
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
  - {at: 0, station: CBI, do: move 1 reverse}
  - {at: 0.1, station: CBI, do: lock-switch 1}
  - {at: 0.2, station: CBI, do: set X1-X2, refused: true}
  - {at: 0.3, station: CBI, do: unlock-switch 1}
  - {at: 0.4, station: CBI, do: block 3}
  - {at: 0.4, station: CBI, do: set X1-X2, refused: true}
  - {at: 0.5, station: CBI, do: unblock 3}
  - {at: 0.5, station: CBI, do: block-section 1DG}
  - {at: 0.5, station: CBI, do: set X1-X2, refused: true}
  - {at: 0.6, station: CBI, do: unblock-section 1DG}
  - {at: 0.6, station: CBI, do: block-signal X2}
  - {at: 0.6, station: CBI, do: set X1-X2, refused: true}
  - {at: 0.7, station: CBI, do: unblock-signal X2}
  - {at: 1, station: CBI, do: set X1-X2, expect: {switches.1.position: normal, switches.3.flank_lock: locked}}
  - {at: 2, station: CBI, do: move 3 reverse, refused: true, expect: {signals.X1.aspect: yellow}}
  # A loss of detection closes the signal for good.
  - {at: 3, station: CBI, do: lose-detection 3}
  - {at: 3.5, until: 5, station: CBI, do: restore-detection 3, expect: {signals.X1.aspect: red}}
  - {at: 5, station: CBI, do: block 1}
  - {at: 6, station: CBI, do: power-on}
  - {at: 7, station: CBI, do: move 3 reverse, refused: true}
  - {at: 7, station: CBI, do: unblock 1, refused: true, expect: {switches.1.blocking: blocked}}
