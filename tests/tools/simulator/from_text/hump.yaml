#      X>    D1>     1  <D4      <D2
#  -XDG-+-1G--+--1DG-o---+--3DG---+---TG---  to the hump      5DG fouls the push route.
stations:
  到达场:
    file: hump-yard.yaml
    layout:
      sections: [XDG, 1G, 1DG, 3DG, 5DG]
      switches: {1: 1DG}
      signals: {X: {}, D1: {shunt: true}, D2: {shunt: true}, D3: {shunt: true}, D4: {shunt: true}}
      routes:
        push: {signal: D1, kind: shunt, sections: [1DG, 3DG], switches: {1: normal}, fouling: [5DG], approach: [1G],
               released_by_hand: true, release_s: 10}
        D3-TG: {signal: D3, kind: shunt, sections: [1DG, 3DG], switches: {1: reverse}, approach: [5DG]}
        D2-1G: {signal: D2, kind: shunt, sections: [3DG, 1DG], switches: {1: normal}, direction: up, beyond: 1G}
        X-1G: {signal: X, sections: [XDG], beyond: 1G, release_s: 5}
      circuits:
        T1: {kind: hump, linked: true, backward_signals: [D4, D2],
             routes: {push: [push], shunt: [D3-TG], inbound: [D2-1G], opposing: [X-1G]}}
  驼峰场:
    file: hump-tower.yaml
    layout:
      misc: [LSJ, LJ, BJ, BSJ, USJ, HTJ, TDZCJ, YTJ, YYJ, TGJ, FDGJ]
starts:
  ready: |
    0 驼峰场: raise TGJ; raise TDZCJ; raise YTJ
    0 pick T1 SNJJ; occupy 1G
  set: |
    ready
    1 set push
  open: |
    set
    3 驼峰场: raise LJ
    4.5 ? relays.T1.前进 picked
  pushing: |
    open
    4.6 occupy 1DG
cases:
  6.1.4.1 a) a switch without detection closes the auxiliary signal until it is set again: |
    open
    5 lose-detection 1
    6 restore-detection 1
    5-8 ? relays.T1.前进 dropped
    8.5 set push
    11 ? relays.T1.前进 picked
  6.1.4.1 a) the switches are checked while the train is pushed: |
    pushing
    5 lose-detection 1
    6 restore-detection 1
    5-9 ? relays.T1.前进 dropped
  6.1.4.1 a) the cross-check is checked while the train is pushed: |
    pushing
    5 驼峰场: lower TDZCJ
    7 驼峰场: raise TDZCJ
    6-10 ? relays.T1.前进 dropped
  6.1.4.1 a) a fouling section is checked while the train is pushed: |
    pushing
    5 occupy 5DG
    6 vacate 5DG
    5-8 ? relays.T1.前进 dropped
  6.1.4.1 a) a blocked auxiliary signal closes: |
    pushing
    5 block-signal D1
    6 unblock-signal D1
    5-8 ? relays.T1.前进 dropped
  6.1.4.1 a) a failed lamp closes the auxiliary signal: |
    pushing
    5 fail-lamp D1
    6 mend-lamp D1
    5-8 ? relays.T1.前进 dropped
  6.1.4.1 a) the auxiliary signal does not open over an occupied route: |
    set
    3 occupy 1DG
    4 驼峰场: raise LJ
    0-8 ? relays.T1.前进 dropped
  6.1.4.1 a) something ahead of the train closes the auxiliary signal: |
    open
    5 occupy 3DG
    6 vacate 3DG
    5-8 ? relays.T1.前进 dropped
  6.1.4.1 a) something on the boundary section closes the auxiliary signal: |
    open
    5 驼峰场: lower TGJ
    6-8 ? relays.T1.前进 dropped
  6.1.4.1 a) the pushed train does not close its own signal: |
    pushing
    5 occupy 3DG
    6 驼峰场: lower TGJ
    5-8 ? relays.T1.前进 picked
  6.1.4.1 a) the auxiliary signal does not open for a second train: |
    pushing
    5 occupy 3DG; vacate 1G
    6 vacate 1DG
    7 vacate 3DG
    8 occupy 1G
    9 occupy 1DG
    7-11 ? relays.T1.前进 dropped
  6.1.4.1 a) the auxiliary signal stays closed when a lost link returns: |
    pushing
    5 ! cut
    10 ! restore
    13 ? relays.T1.LJ picked
    8.5-14 ? relays.T1.前进 dropped
  6.1.4.1 a) a push route is not cancelled under its train: |
    pushing
    5 refused cancel push
    5-8 ? sections.1DG.route_lock locked
  6.1.2.1 the auxiliary signal approach-locks its route: |
    open
    5 cancel push
    5-14.9 ? routes.push.state releasing; relays.T1.TZJ picked; relays.T1.前进 dropped
    6 refused move 1 reverse
    17 ? routes.push.state idle; relays.T1.TZJ dropped; relays.T1.DZCJ picked
  A.5.3.2.2 forward and backward together open neither: |
    open
    5 驼峰场: raise HTJ
    6-8 ? relays.T1.前进 dropped; relays.T1.后退 dropped
  A.5.3.2.2 the auxiliary signal follows the hump signal through stop: |
    pushing
    5 驼峰场: lower LJ
    6 ? relays.T1.前进 dropped
    6 驼峰场: raise HTJ
    7 ? relays.T1.后退 picked
    7 驼峰场: lower HTJ; raise USJ
    8 ? relays.T1.前进 picked; relays.T1.后退 dropped; relays.T1.TSGJ picked
  A.5.3.2.2 a flasher that recovers does not open the signal by itself: |
    open
    5 drop T1 SNJJ
    6 pick T1 SNJJ
    5-8 ? relays.T1.前进 dropped
    8.5 set push
    11 ? relays.T1.前进 picked
  A.5.2.1 lifting 切断推送 resumes the push: |
    pushing
    5 push T1 切断推送
    5.5 ? relays.T1.前进 dropped; relays.T1.TLJ dropped; lamps.T1.切断推送 red_flashing
    6 pull T1 切断推送
    6.5 ? relays.T1.前进 picked; relays.T1.TLJ picked; lamps.T1.切断推送 dark
  A.5.1.4 backward shunt signals open, but never the one at the boundary: |
    pushing
    4.9 ? shunt_signals.D4.aspect stop
    5 驼峰场: lower LJ; raise HTJ
    6.5 ? shunt_signals.D4.aspect proceed
    7 驼峰场: lower HTJ
    8 ? shunt_signals.D4.aspect stop
    0-8 ? shunt_signals.D2.aspect stop
  A.5.1.4 a blocked backward signal closes and stays closed: |
    pushing
    5 驼峰场: lower LJ; raise HTJ
    6.5 ? shunt_signals.D4.aspect proceed
    7 block-signal D4
    8 unblock-signal D4
    7-10 ? shunt_signals.D4.aspect stop
  A.5.1.3 the boundary section must be clear: |
    ready
    1 驼峰场: lower TGJ
    2 refused set push; refused set D3-TG
  A.5.3.1.3 a push route needs YTJ, and a shunt route does not: |
    ready
    1 驼峰场: lower YTJ
    2 refused set push; set D3-TG
    2.5 ? relays.T1.DZCJ dropped; relays.T1.TZJ dropped; relays.T1.TFKJ dropped
  6.1.1.1 g) a push route and a route from the other end exclude each other: |
    set
    2 refused set X-1G
    2 cancel push; vacate 1G
    5 set X-1G
    6 refused set push
  A.5.3.1.1 XZFJ and LKJ follow the push: |
    set
    2.9 ? relays.T1.XZFJ dropped; relays.T1.TZJ picked; relays.T1.TFKJ picked; relays.T1.DZCJ dropped
    3 驼峰场: raise LJ
    4.5 ? relays.T1.XZFJ picked; relays.T1.LKJ picked
    5 occupy 1DG
    6 occupy 3DG; vacate 1G
    7 vacate 1DG
    5-7.9 ? relays.T1.LKJ dropped
    8 vacate 3DG
    8.5 ? relays.T1.LKJ picked; relays.T1.XZFJ picked
    9 cancel push
    12 ? relays.T1.LKJ dropped; relays.T1.XZFJ dropped; relays.T1.TFKJ dropped; relays.T1.DZCJ picked
  A.5.2.2 the lamps of table A.13: |
    ready
    1 ? lamps.T1.允推 green; lamps.T1.预推 dark; lamps.T1.调车照查 dark; lamps.T1.闪光校核 green
    1 ? lamps.T1.驼峰信号机 red; lamps.T1.下一道岔区段 light_blue
    1 驼峰场: lower YTJ; raise YYJ; lower TDZCJ; raise FDGJ; raise LSJ
    2 ? lamps.T1.允推 dark; lamps.T1.预推 yellow; lamps.T1.调车照查 white
    2 ? lamps.T1.驼峰信号机 green_flashing; lamps.T1.下一道岔区段 red
    2 ! cut
    6 ? lamps.T1.预推 dark; lamps.T1.调车照查 white; lamps.T1.驼峰信号机 red; lamps.T1.下一道岔区段 red
