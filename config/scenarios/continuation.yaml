# TB/T 3027 6.1.6.3: the home signal X is at the foot of a gradient, so its route continues over the departure X1-SN.
# Switch 5 is in the track (分歧道岔). 3DG fouls the departure unless switch 3 is normal, and switch 7 is driven along.
# The block signal T has a permissive signal (容许信号).
#
#          T>        X>            5    X1>    1
#  ---1JG--+---2JG---+---XDG---IG--o-5G--+--1DG-o-----+---1LQ---  to the line SN
#                                                \--3DG-o--7DG-o
#                                                       3      7
version: 1
title: TB/T 3027 6.1.6.3, a continuation and what fouls it
title_zh: "TB/T 3027 6.1.6.3：延续进路与超限区段"
shows: [continuation, fouling]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [1JG, 2JG, XDG, IG, 5G, 1DG, 3DG, 7DG, 1LQ]
      switches: {1: 1DG, 3: 3DG, 5: 5G, 7: 7DG}
      signals: {T: {permissive: true}, X: , X1: }
      routes:
        T-X: {signal: T, end: X, sections: [2JG], beyond: XDG, approach: [1JG], release_s: 10}
        X-IG: {signal: X, end: X1, sections: [XDG], switches: {5: normal}, track_switches: [5], beyond: IG, approach: [2JG],
               continuation: X1-SN, stopping_s: 10, release_s: 10}
        X-call-on: {signal: X, kind: call_on, sections: [XDG], switches: {5: normal}, beyond: IG, approach: [2JG],
                    release_s: 10}
        X1-SN: {signal: X1, sections: [1DG], switches: {1: normal}, fouling: {3DG: {3: normal}},
                driven_switches: {7: reverse}, beyond: 1LQ, approach: [5G], release_s: 10}
      circuits:
        SN: {kind: automatic_block, routes: {departure: [X1-SN]}}
      cab: {block: three_aspect, sections: {1JG: {ahead: [T, X]}, 2JG: {ahead: [X, X1]}}}
steps:
  # Before a block signal at red with a permissive signal, the code is HB.
  - {at: 0, station: CBI, do: pick SN KXJ, expect: {cab.1JG.code: HB, cab.2JG.code: HU}}
  # The continuation is locked with the reception route. It opens no signal, and is nothing to the block.
  - {at: 0, station: CBI, do: move 3 reverse}
  - {at: 1, station: CBI, do: set X-IG, expect: {routes.X1-SN.state: continuation, relays.SN.FSJ: picked}}
  - {at: 2.5, station: CBI, do: move 1 reverse, refused: true, expect: {signals.X.aspect: yellow, signals.X1.aspect: red}}
  # A vehicle fouls the continuation, and the home signal closes.
  - {at: 3, station: CBI, do: occupy 3DG}
  - {at: 4, station: CBI, do: vacate 3DG}
  - {at: 3, until: 5, station: CBI, never: {signals.X.aspect: yellow}}
  - {at: 5, station: CBI, do: move 3 normal}
  - {at: 5.5, station: CBI, do: set X-IG}
  - {at: 7, station: CBI, do: occupy 3DG, expect: {signals.X.aspect: yellow}}
  # Behind the train, the continuation and the switch in the track stay locked until it has had time to stop.
  - {at: 8, station: CBI, do: occupy XDG}
  - {at: 9, station: CBI, do: occupy IG}
  - {at: 10, station: CBI, do: vacate XDG}
  - {at: 11, station: CBI, do: move 5 reverse, refused: true, expect: {routes.X-IG.state: idle, routes.X1-SN.state: continuation}}
  # The continuation becomes a departure. Its driven switch is slow, and the signal does not wait for it.
  - {at: 12, station: CBI, do: jam 7}
  - {at: 13, station: CBI, do: set X1-SN, expect: {relays.SN.FAJ: picked, relays.SN.FSJ: dropped}}
  - {at: 15, station: CBI, expect: {signals.X1.aspect: yellow, switches.7.position: undetected}}
  - {at: 16, station: CBI, do: unjam 7, expect: {switches.7.position: reverse}}
  - {at: 17, station: CBI, do: fail-lamp-relay X1, expect: {signals.X1.aspect: red}}
