# TB/T 3027 amendment 2, A.2.3.1 f): CFJ drops when a train enters a locked route, and picks up when that route's last section
# is released. The shunt route that is set behind the train has had nothing on it, so it cannot hold CFJ down.
#
#          X1> D1>
#  ---IG---+------1DG------2DG------+---1LQ---
version: 1
title: CFJ picks up behind a departure although a shunt route has been set
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, 2DG, 1LQ]
      signals: {X1: , D1: {shunt: true}}
      routes:
        X1-SN: {signal: X1, sections: [1DG, 2DG], beyond: 1LQ, approach: [IG]}
        D1-2DG: {signal: D1, kind: shunt, sections: [1DG], beyond: 2DG, approach: [IG]}
      circuits:
        SN: {kind: automatic_block, routes: {departure: [X1-SN], shunt: [D1-2DG]}}
steps:
  - {at: 0, station: CBI, do: pick SN KXJ}
  - {at: 1, station: CBI, do: set X1-SN}
  - {at: 5, station: CBI, do: occupy 1DG}
  - {at: 6, station: CBI, do: occupy 2DG}
  - {at: 7, station: CBI, do: vacate 1DG}
  - {at: 7.5, station: CBI, do: set D1-2DG}
  - {at: 8, station: CBI, do: occupy 1LQ}
  - {at: 9, station: CBI, do: vacate 2DG}
  # Control: the departure is released.
  - {at: 9.5, station: CBI, expect: {routes.X1-SN.state: idle, relays.SN.FSJ: picked}}
  - {at: 9.5, until: 15, station: CBI, expect: {relays.SN.CFJ: picked}}
