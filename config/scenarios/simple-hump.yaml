# TB/T 3027 A.6: the cabin hands a shunting neck to a simple hump, and takes it back. The hump's own circuits are in
# another standard, so the steps play them, and JQJ.
#
#            D1>    1      3
#  ---neck---+--1DG-o--3DG-o---  to the hump        5DG fouls the neck; switch 3 leads to the siding (禁溜线)
version: 1
title: TB/T 3027 A.6, a simple hump
title_zh: "TB/T 3027 A.6：简易驼峰结合"
shows: [relay_checks, echo]
stations:
  集中楼:
    file: ../pushline-cabin.yaml
    layout:
      sections: [neck, 1DG, 3DG, 5DG]
      switches: {1: 1DG, 3: 3DG}
      signals: {D1: {shunt: true}}
      routes:
        D1-3DG: {signal: D1, kind: shunt, sections: [1DG], switches: {1: normal}, beyond: 3DG, approach: [neck],
                 release_s: 10}
      circuits:
        T: {kind: simple_hump, linked: true, sections: [1DG], fouling: [5DG], switches: {1: normal}, siding_switch: 3,
            routes: {shunt: [D1-3DG]}}
  驼峰楼:
    file: ../pushline-hump.yaml
    layout:
      misc: [TJKJ1, TJ, QJ]
steps:
  # Neither can hand control over alone, and the cabin's own route and the fouling section must be out of the way.
  - {at: 0, station: 集中楼, do: pick T JQJ}
  - {at: 0, station: 集中楼, do: set D1-3DG}
  - {at: 1, station: 集中楼, do: push T 允许驼峰控制}
  - at: 2
    station: 驼峰楼
    do: raise TJKJ1
    expect: {集中楼.misc.YTKJ.value: high, 集中楼.misc.DXJ.value: high, 集中楼.misc.DBJ.value: high, 集中楼.misc.DGJ.value: high}
  - {at: 3, station: 集中楼, do: drop T JQJ}
  - {at: 4, station: 集中楼, do: occupy 5DG}
  - {at: 4, station: 集中楼, do: cancel D1-3DG}
  - {at: 0, until: 4.95, station: 集中楼, never: {relays.T.TKXJ: picked}}
  - {at: 5, station: 集中楼, do: vacate 5DG, expect: {relays.T.TKXJ: picked, relays.T.TSJ: dropped}}
  - {at: 6, station: 集中楼, do: move 1 reverse, refused: true}
  - {at: 6, station: 集中楼, do: set D1-3DG, refused: true}
  - {at: 6, station: 集中楼, do: move 3 reverse}
  - {at: 7, station: 驼峰楼, do: raise QJ, expect: {集中楼.misc.推送进路锁闭.value: high, 集中楼.misc.FBJ.value: high}}
  - {at: 8, station: 集中楼, do: occupy 1DG, expect: {relays.T.QJ: picked}}
  # The cabin cannot take it back alone, and a lost link is not the hump's agreement.
  - {at: 8, station: 集中楼, do: pull T 允许驼峰控制}
  - {at: 8, station: 集中楼, do: pick T JQJ}
  - {at: 8, fault: cut}
  - {at: 8, until: 14, station: 集中楼, expect: {relays.T.YTKJ: picked, relays.T.TKXJ: picked}}
  - {at: 12, station: 集中楼, expect: {relays.T.TJKJ1: unknown}}
  - {at: 12, fault: restore}
  # The hump gives it back with 1DG still showing occupied, which takes the fault button.
  - {at: 14, station: 驼峰楼, do: lower TJKJ1}
  - {at: 15, station: 集中楼, expect: {relays.T.YTKJ: dropped, relays.T.TKXJ: dropped, relays.T.TSJ: dropped}}
  - {at: 16, station: 集中楼, do: push T 驼峰故障恢复, expect: {relays.T.TSJ: picked, sections.1DG.route_lock: unlocked}}
  # A second time. The hump lifts its button, and presses it again just after the link is cut. The cabin's data is from
  # before that, so it does not take the line back.
  - {at: 17, station: 集中楼, do: vacate 1DG}
  - {at: 17, station: 集中楼, do: drop T JQJ}
  - {at: 17, station: 集中楼, do: push T 允许驼峰控制, expect: {lamps.T.允许驼峰控制: white_flashing}}
  - {at: 18, station: 驼峰楼, do: raise TJKJ1}
  - {at: 20, station: 集中楼, expect: {lamps.T.允许驼峰控制: white}}
  - {at: 20, station: 驼峰楼, do: lower TJKJ1}
  - {at: 22, fault: cut}
  - {at: 22.1, station: 驼峰楼, do: raise TJKJ1}
  - {at: 22.5, station: 集中楼, do: pull T 允许驼峰控制}
  - {at: 22.5, station: 集中楼, do: pick T JQJ}
  - {at: 20, until: 27, station: 集中楼, never: {relays.T.TSJ: picked}}
