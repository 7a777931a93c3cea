# TB/T 3027 amendment 2, A.6.1.3: neither side may take control back alone; the hump lifts 接受控制 and the cabin lifts
# 允许驼峰控制. Here the two are never lifted together: the hump presses its button again just after the link is cut, and before
# the cabin lifts its own. Until TTimeOut the hump reads "the push line is locked", so switch 1 may not move.
#
#                1      3
#  ---neck---1DG-o--3DG-o---  to the hump
version: 1
title: The cabin does not take the push line back on data from before a cut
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
  - {at: 1, station: 集中楼, do: push T 允许驼峰控制}
  - {at: 2, station: 驼峰楼, do: raise TJKJ1}
  - {at: 4.5, station: 集中楼, expect: {relays.T.TKXJ: picked, relays.T.TSJ: dropped}}
  - {at: 5, station: 驼峰楼, do: lower TJKJ1}
  - {at: 8, fault: cut}
  - {at: 8.1, station: 驼峰楼, do: raise TJKJ1}
  - {at: 8.2, station: 驼峰楼, do: raise QJ}
  - {at: 8.5, station: 集中楼, do: pull T 允许驼峰控制}
  - {at: 8.6, station: 集中楼, do: pick T JQJ}
  - {at: 9, station: 集中楼, do: move 1 reverse, refused: true}
  # Control: the hump still believes that it has the line.
  - {at: 9.5, station: 驼峰楼, expect: {集中楼.misc.YTKJ.value: high, 集中楼.misc.推送进路锁闭.value: high}}
  - {at: 4.5, until: 14, station: 集中楼, expect: {relays.T.TSJ: dropped}}
