#          X>     3        X1> D1>           <S
#  ---XJG--+--XDG-o--IG-o--+----1DG-o--2DG----+---LQ---     X-IG continues over X1-SN. Switch 5 is in the track IG.
#                       5           1                       Each of the four kinds of block watches the same routes.
stations:
  CBI:
    file: a2-cbi.yaml
    layout:
      sections: [XJG, XDG, IG, 1DG, 2DG, LQ, 7DG, 9DG]
      switches: {1: 1DG, 3: XDG, 5: IG, 7: 7DG, 9: 9DG}
      signals: {X: {}, X1: {}, S: {}, D1: {shunt: true}}
      routes:
        X-IG: {signal: X, end: X1, sections: [XDG], beyond: IG, approach: [XJG], release_s: 5, continuation: X1-SN,
               switches: {5: normal}, track_switches: [5], stopping_s: 10}
        X1-SN: {signal: X1, aspect: green, sections: [1DG, 2DG], switches: {1: normal}, beyond: LQ, approach: [IG],
                fouling: {7DG: {7: normal}}, driven_switches: {9: reverse}, release_s: 5}
        D1-2DG: {signal: D1, kind: shunt, sections: [1DG], beyond: 2DG, approach: [IG]}
        S-IG: {signal: S, sections: [2DG, 1DG], direction: up, beyond: IG, approach: [LQ], release_s: 5}
        S-call: {signal: S, kind: call_on, sections: [2DG, 1DG], switches: {1: normal}, fouling: [7DG], direction: up,
                 beyond: IG, approach: [LQ], release_s: 5}
      circuits:
        A2: {kind: automatic_block, routes: {departure: [X1-SN], shunt: [D1-2DG], reception: [S-IG, S-call]}}
        A3: {kind: semi_automatic_block, routes: {departure: [X1-SN], reception: [S-IG, S-call]}}
        A41: {kind: inter_station_block_1, routes: {departure: [X1-SN], reception: [S-IG, S-call]}}
        A42: {kind: inter_station_block_2, routes: {departure: [X1-SN], reception: [S-IG, S-call]}}
starts:
  free: |
    0 pick A2 KXJ; pick A3 KTXZ; pick A41 KTXZ; pick A41 QGJ; pick A42 KTXZ; pick A42 QGJ
  received: |
    free
    1 set X-IG
    3 ? signals.X.aspect yellow
cases:
  A.2.3.1 a continuation drives no block relay until it becomes a departure: |
    received
    1-3.9 ? relays.A2.FAJ dropped; relays.A2.FSJ picked; signals.X1.aspect red; sections.1DG.route_lock locked
    4 set X1-SN
    4-6.9 ? relays.A2.FAJ picked; relays.A2.FSJ dropped
    7.1 ? relays.A2.FAJ dropped; signals.X1.aspect green; signals.X.aspect green
  A.3.3.1 b) FSBJ stays picked for a continuation: |
    received
    1-3.9 ? relays.A3.FSBJ picked
    4 set X1-SN
    4 ? relays.A3.FSBJ dropped
  A.4.3.1.1 b) FSBJ drops no sooner than LFZJ picks: |
    received
    1-3.9 ? relays.A41.FSBJ picked; relays.A41.LFZJ dropped; relays.A42.FSBJ picked; relays.A42.GJJ dropped
    4 set X1-SN
    4 ? relays.A41.FSBJ dropped; relays.A41.LFZJ picked; relays.A42.FSBJ dropped; relays.A42.GJJ picked
  6.1.6.3 the home signal checks the sections of the continuation: |
    received
    4 occupy 2DG
    5 vacate 2DG
    4-7 ? signals.X.aspect red
  6.1.6.3 the home signal checks the switches of the continuation: |
    received
    3.5 refused move 1 reverse
    4 lose-detection 1
    4-5 ? signals.X.aspect red
  6.1.6.3 the home signal checks what fouls the continuation: |
    0 move 7 reverse
    received
    4 occupy 7DG
    4-5 ? signals.X.aspect red
  6.1.6.3 a continuation and an opposing route exclude each other: |
    1 set S-IG
    2 refused set X-IG
    2 cancel S-IG
    3 set X-IG
    4 refused set S-IG; refused set D1-2DG
  6.1.6.3 a departure that is cancelled stays locked as the continuation: |
    received
    4 set X1-SN
    6 cancel X1-SN
    7 ? signals.X1.aspect red; signals.X.aspect yellow; relays.A2.FSJ picked
    1-9 ? sections.1DG.route_lock locked
  6.1.6.3 the continuation is held until the train has had time to stop: |
    received
    4 occupy XJG
    5 occupy XDG
    6 occupy IG; vacate XJG
    7 vacate XDG
    1-16.9 ? sections.1DG.route_lock locked
    17.5 ? sections.1DG.route_lock unlocked
  6.1.7.3 d) the switch in the track is released after the route: |
    received
    4 occupy XJG
    5 cancel X-IG
    9.5 refused move 5 reverse; refused move 1 reverse
    10.5 ? routes.X-IG.state idle
    10.5 move 5 reverse; move 1 reverse
  6.1.4.1 a) a fouling section counts unless a switch leads away from it: |
    free
    1 occupy 7DG; set X1-SN
    3 ? signals.X1.aspect green
    4 lose-detection 7
    4-5 ? signals.X1.aspect red
  6.1.2.3 a call-on route checks neither its sections nor those that foul it: |
    1 occupy 7DG; occupy 1DG; set S-call
    3 ? signals.S.aspect red_white
  6.1.4.7 e) lifting the call-on lock closes the call-on signal: |
    1 call-on-lock; set S-call
    3 ? signals.S.aspect red_white
    4 call-on-unlock
    4-7 ? signals.S.aspect red
  6.1.4.3 g) a train signal closes when its lamp relay fails: |
    received
    4 fail-lamp-relay X
    5 mend-lamp-relay X
    4-7 ? signals.X.aspect red
    7.5 set X-IG
    9 ? signals.X.aspect yellow
  6.1.5.5 a driven switch goes on moving after the route is locked: |
    free
    1 jam 9; set X1-SN
    3 ? signals.X1.aspect green; switches.9.position undetected
    4 unjam 9
    4.5 ? switches.9.position reverse
    5 move 9 normal
    6 ? signals.X1.aspect green; switches.9.position normal
  6.1.5.5 the command to a driven switch ends with the alarm: |
    free
    1 jam 9; set X1-SN
    13 ? lamps.9.挤岔 dark
    15 ? lamps.9.挤岔 red
    16 unjam 9
    17 ? switches.9.position undetected; signals.X1.aspect green
  6.1.5.2 a locked switch is not driven, then or later: |
    free
    1 lock-switch 9; set X1-SN
    3 unlock-switch 9
    0-5 ? switches.9.position normal
  A.2.3.1 f) CFJ drops for a train in the route, and picks with its last section: |
    free
    1 set X1-SN
    2.9 ? relays.A2.CFJ picked
    3 occupy 1DG
    4 occupy 2DG
    5 vacate 1DG
    6 occupy LQ
    3-6.9 ? relays.A2.CFJ dropped; relays.A2.FSJ dropped
    7 vacate 2DG
    7.1 ? relays.A2.CFJ picked; relays.A2.FSJ picked
  A.2.3.1 b) JFAJ needs 总辅助 first: |
    1 push A2 接车辅助
    2 push A2 总辅助
    0-2.9 ? relays.A2.JFAJ dropped
    3 push A2 接车辅助
    3-27.9 ? relays.A2.JFAJ picked
    28 ? relays.A2.JFAJ dropped
  A.3.3.1 a) JSBJ picks for a call-on route too: |
    1 set S-call
    3 ? relays.A3.JSBJ dropped
    3.5 occupy LQ
    4 ? relays.A3.JSBJ picked
  A.3.3.1 a) JSBJ drops with its own route's first section: |
    1 set S-IG
    3 occupy LQ
    4 occupy 2DG
    5 occupy 1DG; vacate LQ
    3-5.9 ? relays.A3.JSBJ picked
    6 vacate 2DG
    6.1 ? relays.A3.JSBJ dropped; relays.A41.JSBJ picked
    7 pick A41 QGJ
    7.1 ? relays.A41.JSBJ dropped
  A.4.3.1.1 c) LFZJ stays dropped once the train has entered: |
    free
    1 set X1-SN
    3 occupy 1DG
    4 vacate 1DG
    3-7 ? relays.A41.LFZJ dropped; relays.A42.GJJ dropped
  A.2.2.7 the lamps of table A.2: |
    1 ? lamps.A2.接车方向 yellow; lamps.A2.发车方向 dark; lamps.A2.监督区间 dark; lamps.A2.辅助办理 dark
    2 pick A2 FJ; pick A2 监督区间; pick A2 DJ
    2.5 ? lamps.A2.接车方向 dark; lamps.A2.发车方向 green; lamps.A2.监督区间 red; lamps.A2.辅助办理 white
    3 push A2 总辅助; set X1-SN
    3.5 ? lamps.A2.监督区间 red_flashing
  A.3.2.3 the lamps of table A.4: |
    1 ? lamps.A3.发车 dark; lamps.A3.接车 dark
    2 pick A3 FBD-U; pick A3 JBD-L
    2.5 ? lamps.A3.发车 yellow; lamps.A3.接车 green
    3 pick A3 JBD-H
    3.5 ? lamps.A3.接车 red
  A.4.2.1.2 the lamps of table A.7: |
    1 pick A41 JSYJ; pick A41 QGJ
    1.5 ? lamps.A41.计轴使用 white; lamps.A41.计轴停用 dark; lamps.A41.区间状态 white
    2 drop A41 JSYJ; pick A41 JTZJ
    2.5 ? lamps.A41.计轴停用 red_flashing
    3 drop A41 QGJ; pick A41 JFLJ
    3.5 ? lamps.A41.计轴停用 red; lamps.A41.计轴复零 white
  A.4.2.2.2 the lamps of table A.9: |
    1 pick A42 ZBSJ
    1.5 ? lamps.A42.自动站间闭塞 green; lamps.A42.半自动闭塞 dark; lamps.A42.区间状态 red
    2 drop A42 ZBSJ; pick A42 RBSJ
    2.5 ? lamps.A42.自动站间闭塞 dark; lamps.A42.半自动闭塞 yellow; lamps.A42.区间状态 dark
