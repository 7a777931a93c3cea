# TB/T 3027 amendment 2, A.6.3.1 b): TKXJ picks up only with the switches in position and unlocked (且在解锁状态). By 6.1.5.2 the
# call-on lock (引导总锁闭), the single lock (单独锁闭) and the section lock (区段锁闭) are all locks. They hold switch 1 in turn.
#
#                1      3
#  ---neck---1DG-o--3DG-o---  to the hump
version: 1
title: Control is not handed to the hump while a switch is locked
stations:
  集中楼:
    file: ../pushline-cabin.yaml
    layout:
      sections: [1DG, 3DG]
      switches: {1: 1DG, 3: 3DG}
      circuits:
        T: {kind: simple_hump, linked: true, sections: [1DG], switches: {1: normal}, siding_switch: 3}
  驼峰楼:
    file: ../pushline-hump.yaml
    layout:
      misc: [TJKJ1, TJ, QJ]
steps:
  - {at: 0, station: 集中楼, do: call-on-lock}
  - {at: 1, station: 集中楼, do: push T 允许驼峰控制}
  - {at: 2, station: 驼峰楼, do: raise TJKJ1}
  - {at: 0, until: 6, station: 集中楼, expect: {relays.T.TKXJ: dropped}}
  - {at: 6, station: 集中楼, do: lock-switch 1}
  - {at: 6.5, station: 集中楼, do: call-on-unlock}
  - {at: 7, until: 10, station: 集中楼, expect: {relays.T.TKXJ: dropped}}
  - {at: 10, station: 集中楼, do: occupy 1DG}
  - {at: 10.5, station: 集中楼, do: unlock-switch 1}
  - {at: 11, until: 14, station: 集中楼, expect: {relays.T.TKXJ: dropped}}
  # Control: with no lock left, it picks up.
  - {at: 15, station: 集中楼, do: vacate 1DG}
  - {at: 18, station: 集中楼, expect: {relays.T.TKXJ: picked}}
