# TB/T 3027 amendment 2, 6.1.4.1 a): a signal opens only with the cross-check right (照查联锁条件正确). TDZCJ (table A.14) drops
# before the auxiliary signal has ever opened: the hump has locked a shunt route to the boundary section (table A.13).
#
#           D1>   1
#  ---1G---+--1DG-o--3DG---|---TG---  to the hump      The auxiliary signal (驼峰辅助信号机) at D1 is the line 前进.
#                   到达场 | 驼峰场
version: 1
title: The auxiliary signal does not open while TDZCJ is dropped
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
  - {at: 4, station: 驼峰场, do: lower TDZCJ}
  - {at: 6, station: 驼峰场, do: raise LJ}
  # Control: the yard knows of both.
  - {at: 7, station: 到达场, expect: {relays.T1.TDZCJ: dropped, relays.T1.LJ: picked}}
  - {at: 0, until: 12, station: 到达场, expect: {relays.T1.前进: dropped}}
