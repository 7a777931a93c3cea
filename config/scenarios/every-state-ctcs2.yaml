# MODEL sends every value of every field of the profile ctcs2-cbtc, one after another. Run it live to show them all
# to a vendor's interlocking. PEER's route Y0-X2 comes in on a line of its own, and serves only to ask for an overlap.
#
#          X1>     <S1 X2>          Y1>
#  ---IG---+---1DG---+------2DG-----+---PG---       switch 1 lies in 1DG, and switch 3, a flank, in 3DG
#                             MODEL | PEER
version: 1
title: Every value of the profile ctcs2-cbtc
title_zh: ctcs2-cbtc 协议的每个取值
shows: [light_request]
stations:
  MODEL:
    file: ../ctcs2-model.yaml
    layout:
      sections: [IG, 1DG, 2DG, 3DG]
      signals: {X1: , X2: {dark: true, overlap: [2DG]}, S1: {stop_aspect: blue}, D2: {shunt: true}}
      obstacles: [YW]
      misc: [spare]
      switches: {1: 1DG, 3: 3DG}
      platform_doors: [PSD]
      emergency_stops: [ESB]
      yard_links: {S2: {far: Y1}}
      routes:
        X1-X2: {signal: X1, sections: [1DG], switches: {1: normal}, approach: [IG], end: X2, beyond: 2DG,
                platform_doors: [PSD], emergency_stops: [ESB], obstacles: [YW], release_s: 10}
        X1-call-on: {signal: X1, sections: [1DG], switches: {1: normal}, approach: [IG], kind: call_on, beyond: 2DG,
                     release_s: 10}
        X1-green: {signal: X1, aspect: green, sections: [1DG], approach: [IG]}
        X1-green_yellow: {signal: X1, aspect: green_yellow, sections: [1DG], approach: [IG]}
        X1-double_yellow: {signal: X1, aspect: double_yellow, sections: [1DG], approach: [IG]}
        X1-flashing_yellow_yellow: {signal: X1, aspect: flashing_yellow_yellow, sections: [1DG], approach: [IG]}
        X1-red_yellow: {signal: X1, kind: call_on, aspect: red_yellow, sections: [1DG], approach: [IG]}
        D2-Y1: {signal: D2, kind: shunt, sections: [2DG], approach: [1DG], towards: S2}
        S1-IG: {signal: S1, sections: [1DG], switches: {1: normal, 3: normal}, direction: up, beyond: IG, approach: [2DG]}
        X2-Y1: {signal: X2, end: Y1, overlap: true, sections: [2DG], approach: [1DG], towards: S2, release_s: 10}
  PEER:
    file: ../ctcs2-peer.yaml
    layout:
      sections: [PG, QG]
      signals: {Y0: , Y1: {dark: true, overlap: [PG]}}
      yard_links: {Y1: {far: S2}}
      routes:
        Y0-X2: {signal: Y0, end: X2, overlap: true, sections: [QG], release_s: 0}
steps:
  # Switches.
  - {at: 0, station: MODEL, do: move 1 reverse}
  - {at: 1, station: PEER, expect: {MODEL.switches.1.position: reverse}}
  - {at: 1, station: MODEL, do: move 1 normal}
  - {at: 1, station: MODEL, do: lose-detection 1}
  - {at: 2, station: PEER, expect: {MODEL.switches.1.position: undetected}}
  - {at: 2, station: MODEL, do: restore-detection 1}
  - {at: 2, station: MODEL, do: block 1}
  - {at: 3, station: PEER, expect: {MODEL.switches.1.blocking: blocked}}
  - {at: 3, station: MODEL, do: unblock 1}
  - {at: 3, station: MODEL, do: lock-switch 1}
  - {at: 4, station: PEER, expect: {MODEL.switches.1.individual_lock: locked}}
  - {at: 4, station: MODEL, do: unlock-switch 1}
  - {at: 4, station: MODEL, do: call-on-lock}
  - {at: 5, station: PEER, expect: {MODEL.switches.1.call_on_lock: locked}}
  - {at: 5, station: MODEL, do: call-on-unlock}
  # Sections, signals and the trackside.
  - {at: 5, station: MODEL, do: block-section 1DG}
  - {at: 6, station: PEER, expect: {MODEL.sections.1DG.blocking: blocked}}
  - {at: 6, station: MODEL, do: unblock-section 1DG}
  - {at: 6, station: MODEL, do: block-signal X1}
  - {at: 7, station: PEER, expect: {MODEL.signals.X1.blocking: blocked}}
  - {at: 7, station: MODEL, do: unblock-signal X1}
  - {at: 7, station: MODEL, do: fail-lamp X1}
  - {at: 8, station: PEER, expect: {MODEL.signals.X1.aspect: failed}}
  - {at: 8, station: MODEL, do: mend-lamp X1}
  - {at: 8, station: MODEL, do: open PSD}
  - {at: 9, station: PEER, expect: {MODEL.platform_doors.PSD.door: open}}
  - {at: 9, station: MODEL, do: close PSD}
  - {at: 9, station: MODEL, do: bypass PSD}
  - {at: 10, station: PEER, expect: {MODEL.platform_doors.PSD.bypass: bypassed}}
  - {at: 10, station: MODEL, do: end-bypass PSD}
  - {at: 10, station: MODEL, do: press ESB}
  - {at: 11, station: PEER, expect: {MODEL.emergency_stops.ESB.button: pressed}}
  - {at: 11, station: MODEL, do: reset ESB}
  - {at: 11, station: MODEL, do: fail-lamp D2}
  - {at: 12, station: PEER, expect: {MODEL.shunt_signals.D2.aspect: failed}}
  - {at: 12, station: MODEL, do: mend-lamp D2}
  - {at: 12, station: MODEL, do: obstruct YW}
  - {at: 13, station: PEER, expect: {MODEL.obstacles.YW.obstacle: present}}
  - {at: 13, station: MODEL, do: remove YW}
  - {at: 13, station: MODEL, do: raise spare}
  - {at: 14, station: PEER, expect: {MODEL.misc.spare.value: high}}
  - {at: 14, station: MODEL, do: lower spare}
  # Routes, and each aspect.
  - {at: 14, station: MODEL, do: set X1-call-on}
  - {at: 16, station: PEER, expect: {MODEL.signals.X1.aspect: red_white, MODEL.routes.X1-call-on.route: call_on}}
  - {at: 16, station: MODEL, do: cancel X1-call-on}
  - {at: 16.5, station: MODEL, do: set S1-IG}
  - {at: 18.5, station: PEER, expect: {MODEL.sections.1DG.direction: up, MODEL.switches.3.flank_lock: locked}}
  - {at: 18.5, station: MODEL, do: cancel S1-IG}
  - {at: 19, station: MODEL, do: set X1-green}
  - {at: 21, station: PEER, expect: {MODEL.signals.X1.aspect: green}}
  - {at: 21, station: MODEL, do: cancel X1-green}
  - {at: 21.5, station: MODEL, do: set X1-red_yellow}
  - {at: 23.5, station: PEER, expect: {MODEL.signals.X1.aspect: red_yellow}}
  - {at: 23.5, station: MODEL, do: cancel X1-red_yellow}
  - {at: 24, station: MODEL, do: set X1-green_yellow}
  - {at: 26, station: PEER, expect: {MODEL.signals.X1.aspect: green_yellow}}
  - {at: 26, station: MODEL, do: cancel X1-green_yellow}
  - {at: 26.5, station: MODEL, do: set X1-double_yellow}
  - {at: 28.5, station: PEER, expect: {MODEL.signals.X1.aspect: double_yellow}}
  - {at: 28.5, station: MODEL, do: cancel X1-double_yellow}
  - {at: 29, station: MODEL, do: set X1-flashing_yellow_yellow}
  - {at: 33, station: PEER, expect: {MODEL.signals.X1.aspect: flashing_yellow_yellow}}
  - {at: 33, station: MODEL, do: cancel X1-flashing_yellow_yellow}
  - {at: 33.5, station: MODEL, do: set D2-Y1}
  - {at: 35.5, station: PEER, expect: {MODEL.shunt_signals.D2.aspect: proceed, MODEL.yard_links.S2.zj: picked}}
  - {at: 35.5, station: MODEL, do: cancel D2-Y1}
  # A train comes near, enters, and is lost by the track circuit.
  - {at: 36, station: MODEL, do: set X1-X2}
  - {at: 38, station: PEER, expect: {MODEL.signals.X1.aspect: yellow}}
  - {at: 38, station: MODEL, do: occupy IG}
  - {at: 39, station: PEER, expect: {MODEL.signals.X1.approach_lock: locked}}
  - {at: 39, station: MODEL, do: occupy 1DG}
  - {at: 40, station: PEER, expect: {MODEL.sections.1DG.occupancy: occupied}}
  - {at: 40, station: MODEL, do: vacate IG}
  - {at: 40, station: MODEL, do: vacate 1DG}
  - {at: 44, station: PEER, expect: {MODEL.sections.1DG.fault_lock: locked}}
  - {at: 44, station: MODEL, do: release 1DG}
  - {at: 45, station: PEER, expect: {MODEL.sections.1DG.route_lock: unlocked}}
  # What needs the neighbour: each end asks for the overlap of a signal of the other.
  - {at: 45, station: PEER, do: set Y0-X2}
  - {at: 47, station: PEER, expect: {MODEL.signals.X2.overlap: valid}}
  - {at: 47, station: PEER, do: cancel Y0-X2}
  - {at: 49, station: PEER, expect: {MODEL.signals.X2.overlap: invalid}}
  - {at: 49, station: MODEL, do: light X2}
  - {at: 49, station: MODEL, do: set X2-Y1}
  - {at: 50, station: PEER, expect: {MODEL.yard_links.S2.zcj: dropped, MODEL.light_requests.Y1.request: light}}
  - {at: 50, station: PEER, do: occupy PG}
  - {at: 50, station: MODEL, do: occupy 1DG}
  - {at: 51, station: PEER, expect: {MODEL.overlap_commands.Y1.command: set}}
  - {at: 51, station: PEER, do: vacate PG}
  - {at: 53, station: PEER, expect: {MODEL.signals.X2.aspect: yellow}}
  - {at: 53, station: MODEL, do: occupy 2DG}
  - {at: 54, station: PEER, expect: {MODEL.yard_links.S2.jgj: dropped}}
  - {at: 54, station: MODEL, do: stopped X2-Y1}
  - {at: 54.5, station: PEER, expect: {MODEL.overlap_commands.Y1.command: release}}
  - {at: 56, station: MODEL, do: power-on}
  - {at: 59, station: PEER, expect: {MODEL.power_on_locks.MODEL.lock: locked}}
  - {at: 59, station: MODEL, do: unlock}
  - {at: 60, station: PEER, expect: {MODEL.power_on_locks.MODEL.lock: unlocked}}
  - {at: 0, until: 60, station: MODEL, never: {signals.X1.aspect: yellow, sections.1DG.occupancy: occupied}}
