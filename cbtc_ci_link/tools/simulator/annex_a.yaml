# The interlocking's side of TB/T 3027-2015 (amendment 2), annex A, to be held against its text.
#
# A relay leaves its normal state `when` a condition holds. It goes back `until` another holds, after some `seconds`,
# or, with neither, as soon as the first no longer holds. A relay's name means that it is picked, a button's that it is
# pressed, and `not` that it is seen not to be: what is unknown satisfies neither. ROLE.FACT is about the routes that the
# layout gives that role. docs/reference/annex-a.md lists the facts, and says where a line adds to the text.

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
    CFJ: {clause: A.2.3.1 f), normally: picked, when: departure.occupied or shunt.occupied, until: not departure.locked and not shunt.locked}
  checks:
    - {clause: table A.1, role: departure, to_set: not reverse or FJ or 允许改方}
    - {clause: A.2.3.3, role: departure, to_clear: KXJ}
    - {clause: A.2.3.4, role: departure, to_clear: not FSJ}

semi_automatic_block:
  clause: A.3
  roles: [departure, reception]
  buttons: [闭塞, 复原, 事故]
  reads: [KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.3.3.1 a), normally: dropped, when: reception.open and reception.approached, until: not reception.first_locked}
    FSBJ: {clause: A.3.3.1 b), normally: picked, when: departure.locked}
    BSAJ: {clause: A.3.3.1 c), normally: dropped, when: 闭塞, seconds: 3}
    FUAJ: {clause: A.3.3.1 d), normally: dropped, when: 复原, seconds: 3}
    SGAJ: {clause: A.3.3.1 e), normally: dropped, when: 事故, seconds: 3}
  checks:
    - {clause: A.3.3.3, role: departure, to_clear: not FSBJ}
    - {clause: A.3.3.4, role: departure, to_clear: KTXZ}

inter_station_block_1:
  clause: A.4.3.1
  roles: [departure, reception]
  buttons: [计轴使用, 计轴停用, 计轴复零, 闭塞, 事故, 复原]
  reads: [JSYJ, JTZJ, JFLJ, QGJ, KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.4.3.1.1 a), normally: dropped, when: reception.open and reception.approached, until: not reception.first_locked and (QGJ or JTZJ and not JSYJ)}
    LFZJ: {clause: A.4.3.1.1 c), normally: dropped, when: departure.set, until: departure.occupied or not departure.locked}
    FSBJ: {clause: A.4.3.1.1 b), normally: picked, when: departure.locked}
    JSYAJ: {clause: A.4.3.1.1 d), normally: dropped, when: 计轴使用, seconds: 3}
    JTZAJ: {clause: A.4.3.1.1 e), normally: dropped, when: 计轴停用, seconds: 3}
    JFLAJ: {clause: A.4.3.1.1 f), normally: dropped, when: 计轴复零, seconds: 13}
    BSAJ1: {clause: A.4.3.1.1 g), normally: dropped, when: 闭塞, seconds: 3}
    SGAJ1: {clause: A.4.3.1.1 h), normally: dropped, when: 事故, seconds: 3}
    FUAJ1: {clause: A.4.3.1.1 i), normally: dropped, when: 复原, seconds: 3}
  checks:
    - {clause: A.4.3.1.3, role: departure, to_clear: not FSBJ and KTXZ and (QGJ or JTZJ and not JSYJ)}

inter_station_block_2:
  clause: A.4.3.2
  roles: [departure, reception]
  latching_buttons: [闭塞切换]
  buttons: [计轴复零, 闭塞, 事故, 复原]
  reads: [ZBSJ, RBSJ, QGJ, JFLJ, KTXZ, JBD-U, JBD-L, JBD-H, FBD-U, FBD-L, FBD-H]
  drives:
    JSBJ: {clause: A.4.3.2.1 a), normally: dropped, when: reception.open and reception.approached, until: not reception.first_locked and (QGJ or RBSJ and not ZBSJ)}
    JFLAJ: {clause: A.4.3.2.1 a), normally: dropped, when: 计轴复零, seconds: 13}
    BSAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 闭塞, seconds: 3}
    SGAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 事故, seconds: 3}
    FUAJ1: {clause: A.4.3.2.1 a), normally: dropped, when: 复原, seconds: 3}
    FSBJ: {clause: A.4.3.2.1 b), normally: picked, when: departure.locked}
    GJJ: {clause: A.4.3.2.1 c), normally: dropped, when: departure.set, until: departure.occupied or not departure.locked}
    BSQAJ: {clause: A.4.3.2.1 d), normally: dropped, when: 闭塞切换}
  checks:
    - {clause: A.4.3.2.3, role: departure, to_clear: not FSBJ and KTXZ and (QGJ or RBSJ and not ZBSJ)}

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
    前进: {clause: A.5.3.2.2, normally: dropped, when: push.cleared and not 切断推送 and TFKJ and SNJJ and (LJ or LSJ or UJ or USJ or BJ or BSJ)}
    后退: {clause: A.5.3.2.2, normally: dropped, when: push.cleared and not 切断推送 and TFKJ and SNJJ and HTJ}
    XZFJ: {clause: A.5.3.1.1 a), normally: dropped, when: push.locked and not opposing.locked and (前进 or 后退), until: not push.locked}
    LKJ: {clause: A.5.3.1.1 b), normally: dropped, when: push.locked and (前进 or 后退 or push.left), until: push.occupied or not push.locked}
    TSGJ: {clause: A.5.3.2.1 b), normally: dropped, when: TFKJ and not 切断推送 and (LSJ or BSJ or USJ or HTJ)}
    TLJ: {clause: A.5.3.2.1 c), normally: dropped, when: TFKJ and not 切断推送 and (LJ or LSJ)}
    TBJ: {clause: A.5.3.2.1 d), normally: dropped, when: TFKJ and not 切断推送 and (BJ or BSJ)}
    ZXJ: {clause: table A.15, normally: dropped, when: XZFJ and not LKJ}
  checks:
    - {clause: A.5.3.1.3, role: push, to_set: YTJ}
    - {clause: A.5.1.3, role: push, to_set: TGJ, to_clear: TGJ}
    - {clause: A.5.1.3, role: shunt, to_set: TGJ, to_clear: TGJ}
    - {clause: 6.1.4.1 a), role: push, to_set: TDZCJ, to_clear: TDZCJ}
    - {clause: 6.1.4.1 a), role: shunt, to_set: TDZCJ, to_clear: TDZCJ}
    - {clause: 6.1.1.1 g), role: push, to_set: not opposing.locked}
    - {clause: 6.1.1.1 g), role: opposing, to_set: not push.locked}
    - {clause: A.5.1.4, role: inbound, to_clear: not TZJ}

simple_hump:
  clause: A.6
  roles: [shunt]
  latching_buttons: [允许驼峰控制]
  buttons: [驼峰故障恢复]
  reads: [TJKJ1, JQJ, QJ, TJ]
  receives: {TJKJ1: TJKJ1, TJ: TJ, QJ: QJ}
  sends: [YTKJ, DBJ, FBJ, DGJ, 推送进路锁闭, DXJ]
  drives:
    YTKJ: {clause: A.6.3.1 a), normally: dropped, when: 允许驼峰控制, until: not TJKJ1 and not 允许驼峰控制}
    TKXJ: {clause: A.6.3.1 b), normally: dropped, when: YTKJ and TJKJ1 and not JQJ and fouling.clear and switches.right and switches.free, until: not TJKJ1 and JQJ}
    TSJ: {clause: A.6.3.1 c), normally: picked, when: TKXJ, until: not TKXJ and JQJ and (sections.clear or 驼峰故障恢复)}
    推送进路锁闭: {clause: table A.19, normally: dropped, when: TKXJ and not TSJ}
    DBJ: {clause: table A.19, normally: dropped, when: siding_switch.normal}
    FBJ: {clause: table A.19, normally: dropped, when: siding_switch.reverse}
    DGJ: {clause: table A.19, normally: dropped, when: siding_switch.clear}
    DXJ: {clause: table A.19, normally: dropped, when: shunt.open}
  locks: not TSJ

depot:
  clause: A.9
  roles: [entry]
  buttons: [总取消]
  reads: [JTAJ]
  receives: {JTAJ: JTA}
  sends: [JTJ]
  drives:
    JTJ: {clause: A.9.3.1, normally: dropped, when: JTAJ, until: entry.passed or entry.cancelled or 总取消}
  checks:
    - {clause: A.9.3.3, role: entry, to_clear: JTJ}
