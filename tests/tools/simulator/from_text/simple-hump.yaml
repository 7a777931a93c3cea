#            D1>    1      3
#  ---neck---+--1DG-o--3DG-o---  to the hump        5DG fouls the neck.
stations:
  集中楼:
    file: pushline-cabin.yaml
    layout:
      sections: [neck, 1DG, 3DG, 5DG]
      switches: {1: 1DG, 3: 3DG}
      signals: {D1: {shunt: true}}
      routes:
        D1-3DG: {signal: D1, kind: shunt, sections: [1DG], switches: {1: normal}, beyond: 3DG, approach: [neck]}
      circuits:
        T: {kind: simple_hump, linked: true, sections: [1DG], fouling: [5DG], switches: {1: normal}, siding_switch: 3,
            routes: {shunt: [D1-3DG]}}
  驼峰楼:
    file: pushline-hump.yaml
    layout:
      misc: [TJKJ1, TJ, QJ]
starts:
  handed: |
    1 push T 允许驼峰控制
    2 驼峰楼: raise TJKJ1
    4 ? relays.T.TKXJ picked; relays.T.TSJ dropped
cases:
  A.6.1.3 the hump cannot take control alone: |
    1 驼峰楼: raise TJKJ1
    0-5 ? relays.T.TKXJ dropped; relays.T.TSJ picked
  A.6.1.3 control is not handed over on an acceptance from before a cut: |
    1 驼峰楼: raise TJKJ1
    3 ! cut
    3.1 驼峰楼: lower TJKJ1
    3.5 push T 允许驼峰控制
    0-8 ? relays.T.TKXJ dropped
  A.6.1.3 control is not taken back on data from before a cut: |
    handed
    5 驼峰楼: lower TJKJ1
    7 ! cut
    7.1 驼峰楼: raise TJKJ1
    7.5 pull T 允许驼峰控制; pick T JQJ
    11 ! restore
    4-15 ? relays.T.YTKJ picked; relays.T.TKXJ picked; relays.T.TSJ dropped
  A.6.1.3 the line stays locked until the hump has heard that it is taken back: |
    handed
    5 pull T 允许驼峰控制; pick T JQJ
    8 集中楼: ! cut
    8 驼峰楼: lower TJKJ1
    9.5 驼峰楼: ? 集中楼.misc.推送进路锁闭.value high
    4-10 ? relays.T.TSJ dropped
  A.6.3.1 control returns when both have lifted their buttons: |
    handed
    5 驼峰楼: lower TJKJ1
    6.9 ? relays.T.YTKJ picked; relays.T.TKXJ picked
    7 pull T 允许驼峰控制
    8.9 ? relays.T.YTKJ dropped; relays.T.TKXJ picked
    9 pick T JQJ
    9.1 ? relays.T.TKXJ dropped
    11 ? relays.T.TSJ picked
    11 move 1 reverse
  A.6.3.1 b) JQJ must be dropped: |
    0 pick T JQJ
    1 push T 允许驼峰控制
    2 驼峰楼: raise TJKJ1
    0-5 ? relays.T.TKXJ dropped
  A.6.3.1 b) the switches must be in position and detected: |
    0 move 1 reverse
    1 push T 允许驼峰控制
    2 驼峰楼: raise TJKJ1
    5 lose-detection 1; maybe move 1 normal
    0-7 ? relays.T.TKXJ dropped
  A.6.3.1 b) TKXJ holds once the line is locked: |
    handed
    5 occupy 1DG; occupy 5DG
    5-7 ? relays.T.TKXJ picked
  A.6.3.1 c) the fault button does nothing while the hump has control: |
    handed
    5 occupy 1DG; push T 驼峰故障恢复
    5-7 ? relays.T.TSJ dropped
  A.6.3.1 c) an occupied line needs the fault button: |
    handed
    5 occupy 1DG; pull T 允许驼峰控制; pick T JQJ
    5 驼峰楼: lower TJKJ1
    5-9.9 ? relays.T.TSJ dropped
    10 push T 驼峰故障恢复
    10.5 ? relays.T.TSJ picked
  A.6.4 the hump is not told that the line is locked over a switch without detection: |
    handed
    5 lose-detection 1
    6 驼峰楼: ? 集中楼.misc.推送进路锁闭.value low
    6 ? relays.T.TKXJ picked
  A.6.2.2 the lamps of table A.17: |
    0.5 ? lamps.T.允许驼峰控制 dark
    1.5 ? lamps.T.允许驼峰控制 white_flashing
    handed
    4 ? lamps.T.允许驼峰控制 white; lamps.T.前进 dark
    4 驼峰楼: raise QJ
    5 ? lamps.T.前进 white; lamps.T.后退 dark
    5 pull T 允许驼峰控制
    6 ? lamps.T.允许驼峰控制 white_flashing
