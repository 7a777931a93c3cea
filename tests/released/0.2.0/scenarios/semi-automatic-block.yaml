# TB/T 3027 A.3: semi-automatic block. The 64D circuit is in another standard, so the steps play it.
#
#          X1>             <S
#  ---IG---+------1DG-------+---JG---  to the line S
version: 1
title: TB/T 3027 A.3, semi-automatic block
title_zh: "TB/T 3027 A.3：半自动闭塞结合"
shows: [relay_checks]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, JG]
      signals: {X1: , S: }
      routes:
        X1-S: {signal: X1, aspect: green, sections: [1DG], beyond: JG, approach: [IG], release_s: 10}
        S-IG: {signal: S, sections: [1DG], direction: up, beyond: IG, approach: [JG], release_s: 10}
      circuits:
        S: {kind: semi_automatic_block, routes: {departure: [X1-S], reception: [S-IG]}}
steps:
  # A departure: block is asked for, and the signal waits until the far station has agreed.
  - {at: 0, until: 2.95, station: CBI, do: push S 闭塞, expect: {relays.S.BSAJ: picked}}
  - {at: 1, station: CBI, do: pick S FBD-U}
  - {at: 1, station: CBI, do: set X1-S, expect: {relays.S.FSBJ: dropped}}
  - {at: 3, station: CBI, expect: {relays.S.BSAJ: dropped}}
  - {at: 0, until: 27, station: CBI, never: {signals.X1.aspect: green, relays.S.KTXZ: dropped}}
  - {at: 4, station: CBI, do: pick S KTXZ, expect: {signals.X1.aspect: green}}
  - {at: 5, station: CBI, do: occupy 1DG}
  - {at: 6, station: CBI, do: occupy JG}
  - {at: 6, station: CBI, do: drop S KTXZ, expect: {relays.S.FSBJ: dropped}}
  - {at: 7, station: CBI, do: vacate 1DG}
  - {at: 8, station: CBI, do: vacate JG, expect: {relays.S.FSBJ: picked}}
  # A reception: JSBJ is up from the train's approach until the first section is released.
  - {at: 9, until: 10.95, station: CBI, do: set S-IG, expect: {relays.S.JSBJ: dropped}}
  - {at: 11, until: 14.95, station: CBI, do: occupy JG, expect: {relays.S.JSBJ: picked}}
  - {at: 12, station: CBI, do: occupy 1DG}
  - {at: 13, station: CBI, do: vacate JG}
  - {at: 14, station: CBI, do: occupy IG}
  - {at: 15, station: CBI, do: vacate 1DG}
  - {at: 16, until: 18.95, station: CBI, do: push S 复原, expect: {relays.S.FUAJ: picked, relays.S.JSBJ: dropped}}
  - {at: 19, station: CBI, do: pick S KTXZ, expect: {relays.S.FUAJ: dropped}}
  # A failure: block is lost under an open signal, and is reset by the emergency button.
  - {at: 20, station: CBI, do: set X1-S}
  - {at: 22, station: CBI, expect: {signals.X1.aspect: green}}
  - {at: 23, station: CBI, do: drop S KTXZ, expect: {signals.X1.aspect: red}}
  - {at: 24, until: 26.95, station: CBI, do: push S 事故, expect: {relays.S.SGAJ: picked}}
  - {at: 27, station: CBI, expect: {relays.S.SGAJ: dropped}}
