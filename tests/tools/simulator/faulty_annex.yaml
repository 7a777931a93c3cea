# Three tables of `annex_a.yaml` as release 0.2.0 had them. The invariants must find their faults.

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
