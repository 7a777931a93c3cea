# TB/T 3027 A.4, first form: automatic inter-station block with the buttons 计轴使用 and 计轴停用.
# The 64D circuit and the axle counter are in other standards, so the steps play them.
#
#          X1>             <S
#  ---IG---+------1DG-------+---JG---  to the line S
version: 1
title: TB/T 3027 A.4, automatic inter-station block, first form
title_zh: "TB/T 3027 A.4：自动站间闭塞结合（方式一）"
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
        S: {kind: inter_station_block_1, routes: {departure: [X1-S], reception: [S-IG]}}
steps:
  # Automatic working: the signal needs block, and a clear line too.
  - {at: 0, station: CBI, do: pick S JSYJ}
  - {at: 0, station: CBI, do: pick S KTXZ}
  - {at: 1, until: 4.95, station: CBI, do: set X1-S, expect: {relays.S.LFZJ: picked, relays.S.FSBJ: dropped}}
  - {at: 0, until: 35, station: CBI, never: {signals.X1.aspect: green, relays.S.QGJ: dropped, relays.S.JSYJ: picked}}
  - {at: 4, station: CBI, do: pick S QGJ, expect: {signals.X1.aspect: green}}
  - {at: 5, until: 6.95, station: CBI, do: occupy 1DG, expect: {relays.S.LFZJ: dropped, relays.S.FSBJ: dropped}}
  - {at: 6, station: CBI, do: occupy JG}
  - {at: 7, station: CBI, do: vacate 1DG}
  - {at: 8, station: CBI, do: drop S QGJ, expect: {relays.S.FSBJ: picked}}
  # A train arrives. JSBJ waits for the line to be clear, and the axle counter fails to say so.
  - {at: 9, station: CBI, do: set S-IG}
  - {at: 11, until: 29.95, station: CBI, do: occupy 1DG, expect: {relays.S.JSBJ: picked}}
  - {at: 12, station: CBI, do: vacate JG}
  - {at: 13, station: CBI, do: occupy IG}
  - {at: 14, station: CBI, do: vacate 1DG, expect: {routes.S-IG.state: idle}}
  - {at: 15, until: 27.95, station: CBI, do: push S 计轴复零, expect: {relays.S.JFLAJ: picked}}
  - {at: 28, station: CBI, expect: {relays.S.JFLAJ: dropped}}
  # The reset has not helped, so the line changes to semi-automatic block, which does without QGJ.
  - {at: 29, until: 31.95, station: CBI, do: push S 计轴停用, expect: {relays.S.JTZAJ: picked}}
  - {at: 32, station: CBI, expect: {relays.S.JTZAJ: dropped}}
  - {at: 29.5, station: CBI, do: drop S JSYJ}
  - {at: 30, station: CBI, do: pick S JTZJ, expect: {relays.S.JSBJ: dropped}}
  - {at: 31, station: CBI, do: push S 事故}
  - {at: 31, station: CBI, do: push S 复原}
  - at: 31
    until: 33.95
    station: CBI
    do: push S 闭塞
    expect: {relays.S.BSAJ1: picked, relays.S.SGAJ1: picked, relays.S.FUAJ1: picked}
  - {at: 34, station: CBI, expect: {relays.S.BSAJ1: dropped, relays.S.SGAJ1: dropped, relays.S.FUAJ1: dropped}}
  - {at: 34, station: CBI, do: set X1-S}
  - {at: 35, station: CBI, expect: {signals.X1.aspect: green, relays.S.QGJ: dropped}}
  - {at: 36, until: 38.95, station: CBI, do: push S 计轴使用, expect: {relays.S.JSYAJ: picked}}
  - {at: 39, station: CBI, expect: {relays.S.JSYAJ: dropped}}
