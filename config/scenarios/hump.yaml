# TB/T 3027 A.5: an arrival yard pushes a train to the hump. The hump's own circuits are in another standard, so the
# steps raise and lower what it sends. The auxiliary signal at D1 is shown by the lines 前进 and 后退 of the circuit.
#
#     X> D1> D3>    1   <D4   <D2
#  ---+---1G---+----o-1DG-+----+---TG---  to the hump
#                       到达场 | 驼峰场
version: 1
title: TB/T 3027 A.5, an arrival yard and its hump
title_zh: "TB/T 3027 A.5：到达场与驼峰结合"
shows: [relay_checks, auxiliary_checks]
stations:
  到达场:
    file: ../hump-yard.yaml
    layout:
      sections: [XDG, 1G, 1DG]
      switches: {1: 1DG}
      signals: {X: , D1: {shunt: true}, D2: {shunt: true}, D3: {shunt: true}, D4: {shunt: true}}
      routes:
        push: {signal: D1, kind: shunt, sections: [1DG], switches: {1: normal}, approach: [1G], released_by_hand: true,
               release_s: 10}
        D3-TG: {signal: D3, kind: shunt, sections: [1DG], approach: [1G], release_s: 10}
        D2-1G: {signal: D2, kind: shunt, sections: [1DG], direction: up, beyond: 1G, release_s: 10}
        X-1G: {signal: X, sections: [XDG], beyond: 1G, release_s: 10}
      circuits:
        T1: {kind: hump, linked: true, backward_signals: [D4],
             routes: {push: [push], shunt: [D3-TG], inbound: [D2-1G], opposing: [X-1G]}}
  驼峰场:
    file: ../hump-tower.yaml
    layout:
      misc: [LSJ, LJ, BJ, BSJ, USJ, HTJ, TDZCJ, YTJ, YYJ, TGJ, FDGJ]
steps:
  - {at: 0, station: 驼峰场, do: raise TGJ}
  - {at: 0, station: 驼峰场, do: raise TDZCJ}
  - {at: 0, station: 到达场, do: pick T1 SNJJ}
  - {at: 0, station: 到达场, do: occupy 1G}
  # A push route needs the hump's consent, and bars a train from the other end of its track.
  - {at: 1, station: 到达场, do: set push, refused: true}
  - {at: 1, station: 驼峰场, do: raise YTJ}
  - {at: 2, station: 到达场, do: set push, expect: {relays.T1.TZJ: picked, relays.T1.XZFJ: dropped}}
  - {at: 3, station: 到达场, do: set X-1G, refused: true}
  - {at: 3, station: 驼峰场, expect: {到达场.misc.DZCJ.value: low, 到达场.misc.TFKJ.value: high}}
  # The auxiliary signal repeats the hump signal: yellow for pushing in advance, green, flashing white.
  - {at: 4, station: 驼峰场, do: raise YYJ}
  - {at: 5, station: 到达场, expect: {relays.T1.前进: picked, relays.T1.XZFJ: picked, relays.T1.LKJ: picked}}
  - {at: 5, station: 驼峰场, do: lower YYJ}
  - {at: 5, station: 驼峰场, do: raise LJ}
  - {at: 6, station: 到达场, do: occupy 1DG, expect: {relays.T1.TLJ: picked, relays.T1.TSGJ: dropped, relays.T1.LKJ: dropped}}
  - {at: 7, station: 驼峰场, do: lower LJ, expect: {到达场.misc.ZXJ.value: high}}
  - {at: 7, station: 驼峰场, do: raise BSJ}
  - {at: 7.9, station: 到达场, expect: {relays.T1.TBJ: picked, relays.T1.TSGJ: picked, relays.T1.TLJ: dropped}}
  # 切断推送 closes it, and so does a failure of the flasher.
  - {at: 8, station: 到达场, do: push T1 切断推送, expect: {relays.T1.前进: dropped, relays.T1.TBJ: dropped}}
  - {at: 9, station: 到达场, do: pull T1 切断推送, expect: {relays.T1.前进: picked}}
  - {at: 10, station: 到达场, do: drop T1 SNJJ}
  - {at: 0, until: 21, station: 到达场, never: {relays.T1.前进: picked, relays.T1.SNJJ: dropped}}
  - {at: 11, station: 到达场, do: pick T1 SNJJ}
  - {at: 11, station: 驼峰场, do: lower BSJ}
  - {at: 11, station: 驼峰场, do: raise HTJ}
  - {at: 12, station: 到达场, expect: {relays.T1.后退: picked, relays.T1.前进: dropped}}
  - {at: 12, station: 到达场, expect: {shunt_signals.D4.aspect: proceed, shunt_signals.D2.aspect: stop}}
  # The link is lost: the signal closes, and the route stays locked.
  - {at: 12, fault: cut}
  - {at: 15.5, station: 到达场, expect: {relays.T1.HTJ: unknown, relays.T1.后退: dropped, relays.T1.TFKJ: picked}}
  - {at: 16, fault: restore}
  # The train has gone over the hump.
  - {at: 18, station: 到达场, do: vacate 1G}
  - {at: 18, station: 驼峰场, do: lower HTJ}
  - {at: 19, station: 到达场, do: vacate 1DG}
  - {at: 20, station: 到达场, expect: {relays.T1.LKJ: picked, relays.T1.XZFJ: picked}}
  - {at: 20.5, station: 到达场, do: cancel push}
  - at: 21
    station: 到达场
    expect: {relays.T1.LKJ: dropped, relays.T1.XZFJ: dropped, relays.T1.TZJ: dropped, relays.T1.TFKJ: dropped,
             relays.T1.DZCJ: picked}
  # A second push. A switch loses its detection under the train: the signal closes, and does not open by itself.
  - {at: 21.5, station: 到达场, do: occupy 1G}
  - {at: 22, station: 到达场, do: set push}
  - {at: 22, station: 驼峰场, do: raise LJ}
  - {at: 25, station: 到达场, do: occupy 1DG, expect: {relays.T1.前进: picked, lamps.T1.驼峰信号机: green}}
  - {at: 26, station: 到达场, do: lose-detection 1}
  - {at: 27, station: 到达场, do: restore-detection 1}
  - {at: 26, until: 29, station: 到达场, never: {relays.T1.前进: picked}}
