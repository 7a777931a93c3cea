# TB/T 3027 amendment 2, 6.1.4.1 a): a signal opens only when its route has been set or set again, and with no manual release
# (未施行人工解锁). The yard has cancelled its push route and the signal has closed. A train that then runs past it must not
# open it again.
#
#           D1>   1
#  ---1G---+--1DG-o--3DG---|---TG---  to the hump      The auxiliary signal (驼峰辅助信号机) at D1 is the line 前进.
#                   到达场 | 驼峰场
version: 1
title: A train that overruns into a cancelled push route does not open the auxiliary signal
stations:
  到达场:
    file: ../hump-yard.yaml
    layout:
      sections: [1G, 1DG, 3DG]
      switches: {1: 1DG}
      signals: {D1: {shunt: true}}
      routes:
        push: {signal: D1, kind: shunt, sections: [1DG, 3DG], switches: {1: normal}, approach: [1G],
               released_by_hand: true, release_s: 30}
      circuits:
        T1: {kind: hump, linked: true, routes: {push: [push]}}
  驼峰场:
    file: ../hump-tower.yaml
    layout:
      misc: [LSJ, LJ, BJ, BSJ, USJ, HTJ, TDZCJ, YTJ, YYJ, TGJ, FDGJ]
steps:
  - {at: 0, station: 驼峰场, do: raise TGJ}
  - {at: 0, station: 驼峰场, do: raise TDZCJ}
  - {at: 0, station: 驼峰场, do: raise YTJ}
  - {at: 0, station: 到达场, do: pick T1 SNJJ}
  - {at: 0, station: 到达场, do: occupy 1G}
  - {at: 1, station: 到达场, do: set push}
  - {at: 3, station: 驼峰场, do: raise LJ}
  - {at: 5, station: 到达场, expect: {relays.T1.前进: picked}}
  - {at: 6, station: 到达场, do: cancel push}
  # Control: it has closed.
  - {at: 7, station: 到达场, expect: {relays.T1.前进: dropped, routes.push.state: releasing}}
  - {at: 8, station: 到达场, do: occupy 1DG}
  - {at: 8, until: 20, station: 到达场, expect: {relays.T1.前进: dropped}}
