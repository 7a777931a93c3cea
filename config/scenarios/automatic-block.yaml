# TB/T 3027 A.2: the line SN has automatic block with a four-wire direction circuit. That circuit is in another
# standard, so the steps play it: they pick and drop KXJ and FJ.
#
#          X1> D1>
#  ---IG---+------1DG------2DG------+---1LQ---  to the line SN, on which departures are the reverse direction
version: 1
title: TB/T 3027 A.2, automatic block
title_zh: "TB/T 3027 A.2：自动闭塞结合"
shows: [relay_checks]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, 2DG, 1LQ]
      signals: {X1: , D1: {shunt: true}}
      routes:
        X1-SN: {signal: X1, sections: [1DG, 2DG], beyond: 1LQ, approach: [IG], release_s: 10}
        D1-2DG: {signal: D1, kind: shunt, sections: [1DG], beyond: 2DG, approach: [IG], release_s: 10}
      circuits:
        SN: {kind: automatic_block, reverse: true, routes: {departure: [X1-SN], shunt: [D1-2DG]}}
steps:
  # The route asks for the direction with FAJ, for 3 s, and its signal waits for KXJ.
  - {at: 0, station: CBI, do: set X1-SN, refused: true, expect: {relays.SN.FSJ: picked, relays.SN.CFJ: picked}}
  - {at: 0.5, station: CBI, do: push SN 允许改方}
  - {at: 1, until: 3.95, station: CBI, do: set X1-SN, expect: {relays.SN.FAJ: picked, relays.SN.FSJ: dropped}}
  - {at: 4, station: CBI, do: pick SN FJ, expect: {relays.SN.FAJ: dropped}}
  - {at: 0, until: 50, station: CBI, never: {signals.X1.aspect: yellow, relays.SN.KXJ: dropped}}
  - {at: 5, station: CBI, do: pick SN KXJ, expect: {signals.X1.aspect: yellow}}
  - {at: 5.5, station: CBI, do: pull SN 允许改方}
  # CFJ and FSJ stay down until the last section is released.
  - {at: 6, until: 9.95, station: CBI, do: occupy 1DG, expect: {relays.SN.CFJ: dropped, relays.SN.FSJ: dropped}}
  - {at: 7, station: CBI, do: occupy 2DG}
  - {at: 8, station: CBI, do: vacate 1DG}
  - {at: 9, station: CBI, do: occupy 1LQ}
  - {at: 10, station: CBI, do: vacate 2DG}
  - {at: 10.1, station: CBI, do: vacate 1LQ, expect: {relays.SN.CFJ: picked, relays.SN.FSJ: picked}}
  # A failure: KXJ drops under an open signal, which closes and stays closed.
  - {at: 11, station: CBI, do: set X1-SN}
  - {at: 13, station: CBI, do: drop SN KXJ}
  - {at: 14, until: 16, station: CBI, do: pick SN KXJ, expect: {signals.X1.aspect: red}}
  - {at: 16, station: CBI, do: cancel X1-SN}
  # The direction is then changed by the auxiliary buttons, which work only with 总辅助, and for 25 s.
  - {at: 17, station: CBI, do: push SN 发车辅助, expect: {relays.SN.FFAJ: dropped}}
  - {at: 18, station: CBI, do: push SN 总辅助, expect: {relays.SN.ZFAJ: picked, relays.SN.FFAJ: dropped}}
  - {at: 19, until: 43.95, station: CBI, do: push SN 发车辅助, expect: {relays.SN.FFAJ: picked}}
  - {at: 20, until: 44.95, station: CBI, do: push SN 接车辅助, expect: {relays.SN.JFAJ: picked}}
  - {at: 44, station: CBI, expect: {relays.SN.FFAJ: dropped}}
  - {at: 45, station: CBI, do: pull SN 总辅助, expect: {relays.SN.JFAJ: dropped, relays.SN.ZFAJ: dropped}}
  # A shunt move towards the line drops CFJ, and not FSJ.
  - {at: 46, station: CBI, do: set D1-2DG}
  - {at: 48, station: CBI, do: occupy 1DG, expect: {relays.SN.CFJ: dropped, relays.SN.FSJ: picked}}
