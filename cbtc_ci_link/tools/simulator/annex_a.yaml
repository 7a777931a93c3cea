# The interlocking's side of TB/T 3027-2015 (amendment 2), annex A, to be held against its text.
#
# A relay leaves its normal state `when` a condition holds. It goes back `until` another holds, after some `seconds`,
# or, with neither, as soon as the first no longer holds. A relay's name means that it is picked, a button's that it is
# pressed, and `not` that it is seen not to be: what is unknown satisfies neither. ROLE.FACT is about the routes that the
# layout gives that role. X.echoed: the neighbour's data was sent after X last changed. X.heard: the neighbour had also
# acted on that change. A lamp shows the first colour whose condition holds, and is otherwise dark.
# docs/reference/annex-a.md lists the facts, and says where a line adds to the text.

automatic_block:
  clause: A.2
  roles: [departure, reception, shunt]
  latching_buttons: [总辅助, 允许改方]
  buttons: [接车辅助, 发车辅助]
  reads: [KXJ, FJ, DJ, 监督区间]
  drives:
    ZFAJ: {clause: A.2.3.1 a), normally: dropped, when: 总辅助}
    JFAJ: {clause: A.2.3.1 b), normally: dropped, when: 总辅助 and 接车辅助, seconds: 25}
    FFAJ: {clause: A.2.3.1 c), normally: dropped, when: 总辅助 and 发车辅助, seconds: 25}
    FAJ: {clause: A.2.3.1 d), normally: dropped, when: departure.set, seconds: 3}
    FSJ: {clause: A.2.3.1 e), normally: picked, when: departure.locked}
    CFJ: {clause: A.2.3.1 f), normally: picked, when: departure.entered or shunt.entered}
  checks:
    - {clause: table A.1, role: departure, to_set: not reverse or FJ or 允许改方}
    - {clause: A.2.3.3, role: departure, to_clear: KXJ}
    - {clause: A.2.3.4, role: departure, to_clear: not FSJ}
  lamps:  # table A.2
    接车方向: {yellow: not FJ}
    发车方向: {green: FJ}
    监督区间: {red_flashing: 监督区间 and ZFAJ and not FSJ, red: 监督区间}
    辅助办理: {white: DJ}

semi_automatic_block:
  clause: A.3
  roles: [departure, reception]
  buttons: [闭塞, 复原, 事故]
  reads: [KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.3.3.1 a), normally: dropped, when: reception.receiving}
    FSBJ: {clause: A.3.3.1 b), normally: picked, when: departure.locked}
    BSAJ: {clause: A.3.3.1 c), normally: dropped, when: 闭塞, seconds: 3}
    FUAJ: {clause: A.3.3.1 d), normally: dropped, when: 复原, seconds: 3}
    SGAJ: {clause: A.3.3.1 e), normally: dropped, when: 事故, seconds: 3}
  checks:
    - {clause: A.3.3.3, role: departure, to_clear: not FSBJ}
    - {clause: A.3.3.4, role: departure, to_clear: KTXZ}
  lamps:  # table A.4
    发车: {red: FBD-H, yellow: FBD-U, green: FBD-L}
    接车: {red: JBD-H, yellow: JBD-U, green: JBD-L}

inter_station_block_1:
  clause: A.4.3.1
  roles: [departure, reception]
  buttons: [计轴使用, 计轴停用, 计轴复零, 闭塞, 事故, 复原]
  reads: [JSYJ, JTZJ, JFLJ, QGJ, KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.4.3.1.1 a), normally: dropped, when: reception.receiving, until: not reception.receiving and (QGJ or JTZJ and not JSYJ)}
    LFZJ: {clause: A.4.3.1.1 c), normally: dropped, when: departure.waiting}
    FSBJ: {clause: A.4.3.1.1 b), normally: picked, when: departure.locked}
    JSYAJ: {clause: A.4.3.1.1 d), normally: dropped, when: 计轴使用, seconds: 3}
    JTZAJ: {clause: A.4.3.1.1 e), normally: dropped, when: 计轴停用, seconds: 3}
    JFLAJ: {clause: A.4.3.1.1 f), normally: dropped, when: 计轴复零, seconds: 13}
    BSAJ1: {clause: A.4.3.1.1 g), normally: dropped, when: 闭塞, seconds: 3}
    SGAJ1: {clause: A.4.3.1.1 h), normally: dropped, when: 事故, seconds: 3}
    FUAJ1: {clause: A.4.3.1.1 i), normally: dropped, when: 复原, seconds: 3}
  checks:
    - {clause: A.4.3.1.3, role: departure, to_clear: not FSBJ and KTXZ and (QGJ or JTZJ and not JSYJ)}
  lamps:  # table A.7
    计轴使用: {white: JSYJ}
    计轴停用: {red: JTZJ and not QGJ, red_flashing: JTZJ and QGJ}
    计轴复零: {white: JFLJ}
    区间状态: {dark: JTZJ and not JSYJ, white: QGJ, red: not QGJ}
    发车: {red: FBD-H, yellow: FBD-U, green: FBD-L}
    接车: {red: JBD-H, yellow: JBD-U, green: JBD-L}

inter_station_block_2:
  clause: A.4.3.2
  roles: [departure, reception]
  latching_buttons: [闭塞切换]
  buttons: [计轴复零, 闭塞, 事故, 复原]
  reads: [ZBSJ, RBSJ, QGJ, JFLJ, KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.4.3.2.1 a), normally: dropped, when: reception.receiving, until: not reception.receiving and (QGJ or RBSJ and not ZBSJ)}
    JFLAJ: {clause: A.4.3.2.1 a), normally: dropped, when: 计轴复零, seconds: 13}
    BSAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 闭塞, seconds: 3}
    SGAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 事故, seconds: 3}
    FUAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 复原, seconds: 3}
    FSBJ: {clause: A.4.3.2.1 b), normally: picked, when: departure.locked}
    GJJ: {clause: A.4.3.2.1 c), normally: dropped, when: departure.waiting}
    BSQAJ: {clause: A.4.3.2.1 d), normally: dropped, when: 闭塞切换}
  checks:
    - {clause: A.4.3.2.3, role: departure, to_clear: not FSBJ and KTXZ and (QGJ or RBSJ and not ZBSJ)}
  lamps:  # table A.9
    自动站间闭塞: {green: ZBSJ and not RBSJ}
    半自动闭塞: {yellow: RBSJ and not ZBSJ}
    计轴复零: {white: JFLJ}
    区间状态: {dark: RBSJ and not ZBSJ, white: QGJ, red: not QGJ}
    发车: {red: FBD-H, yellow: FBD-U, green: FBD-L}
    接车: {red: JBD-H, yellow: JBD-U, green: JBD-L}

hump:
  clause: A.5
  roles: [push, shunt, opposing, inbound]
  latching_buttons: [切断推送]
  reads: [YTJ, UJ, HTJ, USJ, BJ, BSJ, LJ, LSJ, FDGJ, TGJ, TDZCJ, SNJJ]
  receives: {LSJ: LSJ, LJ: LJ, BJ: BJ, BSJ: BSJ, USJ: USJ, HTJ: HTJ, TDZCJ: TDZCJ, YTJ: YTJ, UJ: YYJ, TGJ: TGJ, FDGJ: FDGJ}
  optional: [UJ]
  sends: [DZCJ, TFKJ, ZXJ]
  drives:
    DZCJ: {clause: A.5.3.1.1 c), normally: picked, when: push.locked or shunt.locked}
    TZJ: {clause: A.5.3.1.1 d), normally: dropped, when: push.locked}
    TFKJ: {clause: A.5.3.2.1 a), normally: dropped, when: push.locked and not opposing.locked, until: not push.locked}
    XZFJ: {clause: A.5.3.1.1 a), normally: dropped, when: push.locked and not opposing.locked and (前进 or 后退), until: not push.locked}
    LKJ: {clause: A.5.3.1.1 b), normally: dropped, when: XZFJ and not push.occupied}
    TSGJ: {clause: A.5.3.2.1 b), normally: dropped, when: TFKJ and not 切断推送 and (LSJ or BSJ or USJ or HTJ)}
    TLJ: {clause: A.5.3.2.1 c), normally: dropped, when: TFKJ and not 切断推送 and (LJ or LSJ)}
    TBJ: {clause: A.5.3.2.1 d), normally: dropped, when: TFKJ and not 切断推送 and (BJ or BSJ)}
    ZXJ: {clause: table A.15, normally: dropped, when: XZFJ and not LKJ}
  checks:
    - {clause: A.5.3.1.3, role: push, to_set: YTJ, to_clear: YTJ or push.has_opened}
    - {clause: A.5.1.3, role: push, to_set: TGJ, to_clear: TGJ or push.at_end}
    - {clause: A.5.1.3, role: shunt, to_set: TGJ, to_clear: TGJ}
    - {clause: 6.1.4.1 a), role: push, to_set: TDZCJ, to_clear: TDZCJ}
    - {clause: 6.1.4.1 a), role: shunt, to_set: TDZCJ, to_clear: TDZCJ}
    - {clause: 6.1.1.1 g), role: push, to_set: not opposing.locked}
    - {clause: 6.1.1.1 g), role: opposing, to_set: not push.locked}
    - {clause: A.5.1.4, role: inbound, to_clear: not TZJ}
  auxiliary_signal:  # It also goes through all the checks of its push route, as any signal does.
    clause: A.5.3.2.2
    needs: TFKJ and SNJJ
    orders:
      前进: LJ or LSJ or UJ or USJ or BJ or BSJ
      后退: HTJ
    stop_button: 切断推送
  lamps:  # table A.13
    切断推送: {red_flashing: 切断推送}
    允推: {green: YTJ}
    预推: {yellow: UJ}
    调车照查: {dark: TDZCJ, white: otherwise}
    驼峰信号机: {red_flashing: HTJ, white_flashing: BSJ, white: BJ, yellow_flashing: USJ, green: LJ, green_flashing: LSJ, red: otherwise}
    下一道岔区段: {light_blue: not FDGJ, red: otherwise}
    闪光校核: {green: SNJJ}

simple_hump:
  clause: A.6
  roles: [shunt]
  latching_buttons: [允许驼峰控制]
  buttons: [驼峰故障恢复]
  reads: [TJKJ1, JQJ, QJ, TJ]
  receives: {TJKJ1: TJKJ1, TJ: TJ, QJ: QJ}
  sends: [YTKJ, DBJ, FBJ, DGJ, 推送进路锁闭, DXJ]
  drives:
    YTKJ:
      clause: A.6.3.1 a)
      normally: dropped
      when: 允许驼峰控制
      until: not TJKJ1 and not 允许驼峰控制 and 允许驼峰控制.echoed
    TKXJ:
      clause: A.6.3.1 b)
      normally: dropped
      when: 允许驼峰控制 and YTKJ.heard and TJKJ1 and not JQJ and JQJ.echoed and fouling.clear and switches.right and switches.free
      until: not TJKJ1 and JQJ and JQJ.echoed
    TSJ:
      clause: A.6.3.1 c)
      normally: picked
      when: TKXJ
      until: not TKXJ and TKXJ.heard and not YTKJ and YTKJ.heard and not TJKJ1 and JQJ and (sections.clear or 驼峰故障恢复)
    推送进路锁闭: {clause: table A.19, normally: dropped, when: TKXJ and not TSJ and switches.right}
    DBJ: {clause: table A.19, normally: dropped, when: siding_switch.normal}
    FBJ: {clause: table A.19, normally: dropped, when: siding_switch.reverse}
    DGJ: {clause: table A.19, normally: dropped, when: siding_switch.clear}
    DXJ: {clause: table A.19, normally: dropped, when: shunt.open}
  locks: not TSJ
  lamps:  # table A.17
    允许驼峰控制: {white: 允许驼峰控制 and TKXJ and TJKJ1, white_flashing: 允许驼峰控制 or YTKJ or TKXJ}
    前进: {white: QJ and not TJ}
    后退: {white: TJ and not QJ}

depot:
  clause: A.9
  roles: [entry]
  buttons: [总取消]
  reads: [JTAJ]
  receives: {JTAJ: JTA}
  sends: [JTJ]
  drives:
    JTJ: {clause: A.9.3.1, normally: dropped, when: JTAJ and JTJ.echoed, until: entry.passed or entry.cancelled or 总取消}
  checks:
    - {clause: A.9.3.3, role: entry, to_clear: JTJ}
  lamps:  # A.9.2
    机务段同意: {white: JTJ}
