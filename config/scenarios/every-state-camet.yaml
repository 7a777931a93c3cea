# MODEL sends every value of every field of the profile camet-04011.5, one after another. Run it live to show them all
# to a vendor's interlocking. PEER's route Y0-X2 comes in on a line of its own, and serves only to ask for an overlap.
#
#          X1>     <S1 X2>          Y1>
#  ---IG---+---1DG---+------2DG-----+---PG---       switch 1 lies in 1DG, and switch 3, a flank, in 3DG
#                             MODEL | PEER
version: 1
title: Every value of the profile camet-04011.5
title_zh: camet-04011.5 协议的每个取值
shows: [flood_gates]
stations:
  MODEL:
    file: ../metro-model.yaml
    layout:
      sections: [IG, 1DG, 2DG, 3DG, shed]
      logical_sections: {1DG: [1DG-A], 2DG: [2DG-A], shed: [shed-A]}
      signals: {X1: , X2: {dark: true, overlap: [2DG-A]}, S1: }
      flood_gates: [FG]
      speed_restrictions: [TSR]
      trains: [T1]
      switches: {1: 1DG, 3: 3DG}
      platform_doors: [PSD]
      emergency_stops: [ESB]
      yard_links: {S2: {far: Y1}}
      routes:
        X1-X2: {signal: X1, sections: [1DG], switches: {1: normal}, approach: [IG], end: X2, beyond: 2DG,
                platform_doors: [PSD], emergency_stops: [ESB], flood_gates: [FG], release_s: 10}
        X1-call-on: {signal: X1, sections: [1DG], switches: {1: normal}, approach: [IG], kind: call_on, beyond: 2DG,
                     release_s: 10}
        X1-green: {signal: X1, aspect: green, sections: [1DG], approach: [IG]}
        S1-IG: {signal: S1, sections: [1DG], switches: {1: normal, 3: normal}, direction: up, beyond: IG, approach: [2DG]}
        X2-Y1: {signal: X2, end: Y1, overlap: true, sections: [2DG], approach: [1DG], towards: S2, release_s: 10}
  PEER:
    file: ../metro-peer.yaml
    layout:
      sections: [PG, QG]
      logical_sections: {PG: [PG-A]}
      signals: {Y0: , Y1: {overlap: [PG-A]}}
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
  - {at: 11, station: MODEL, do: arb 1DG}
  - {at: 12, station: PEER, expect: {MODEL.sections.1DG.arb: arb, MODEL.logical_sections.1DG-A.occupancy: clear}}
  - {at: 12, station: MODEL, do: end-arb 1DG}
  - {at: 12, station: MODEL, do: restrict TSR}
  - {at: 13, station: PEER, expect: {MODEL.speed_restrictions.TSR.restriction: set}}
  - {at: 13, station: MODEL, do: unrestrict TSR}
  - {at: 13, station: MODEL, do: drive T1 1DG-A}
  - {at: 14, station: PEER, expect: {MODEL.logical_sections.1DG-A.occupancy: cbtc_occupied}}
  - {at: 14, station: MODEL, do: drive T1 shed-A}
  # A flood gate that asks to close shuts the signal, and may close once the route is gone.
  - {at: 14, station: MODEL, do: set X1-X2}
  - {at: 16, station: MODEL, do: request-closing FG}
  - {at: 17, station: PEER, expect: {MODEL.signals.X1.aspect: red, MODEL.flood_gates.FG.close_permission: refused}}
  - {at: 17, station: MODEL, do: cancel X1-X2}
  - {at: 18, station: PEER, expect: {MODEL.flood_gates.FG.close_permission: granted}}
  - {at: 18, station: MODEL, do: close-gate FG}
  - {at: 19, station: PEER, expect: {MODEL.flood_gates.FG.gate: closed}}
  - {at: 19, station: MODEL, do: end-request FG}
  - {at: 19, station: MODEL, do: open-gate FG}
  # Routes, and each aspect.
  - {at: 19, station: MODEL, do: set X1-call-on}
  - {at: 21, station: PEER, expect: {MODEL.signals.X1.aspect: red_yellow}}
  - {at: 21, station: MODEL, do: cancel X1-call-on}
  - {at: 21.5, station: MODEL, do: set S1-IG}
  - {at: 23.5, station: PEER, expect: {MODEL.sections.1DG.direction: up}}
  - {at: 23.5, station: MODEL, do: cancel S1-IG}
  - {at: 24, station: MODEL, do: set X1-green}
  - {at: 26, station: PEER, expect: {MODEL.signals.X1.aspect: green}}
  - {at: 26, station: MODEL, do: cancel X1-green}
  # A train comes near, enters, and is lost by the track circuit.
  - {at: 26.5, station: MODEL, do: set X1-X2}
  - {at: 28.5, station: PEER, expect: {MODEL.signals.X1.aspect: yellow}}
  - {at: 28.5, station: MODEL, do: occupy IG}
  - {at: 29.5, station: PEER, expect: {MODEL.signals.X1.approach_lock: locked}}
  - {at: 29.5, station: MODEL, do: occupy 1DG}
  - {at: 30.5, station: PEER, expect: {MODEL.sections.1DG.occupancy: occupied}}
  - {at: 30.5, station: MODEL, do: vacate IG}
  - {at: 30.5, station: MODEL, do: vacate 1DG}
  - {at: 34.5, station: PEER, expect: {MODEL.sections.1DG.fault_lock: locked}}
  - {at: 34.5, station: MODEL, do: release 1DG}
  - {at: 35.5, station: PEER, expect: {MODEL.sections.1DG.route_lock: unlocked}}
  # What needs the neighbour: each end asks for the overlap of a signal of the other.
  - {at: 35.5, station: PEER, do: set Y0-X2}
  - {at: 37.5, station: PEER, expect: {MODEL.signals.X2.overlap: valid}}
  - {at: 37.5, station: PEER, do: cancel Y0-X2}
  - {at: 39.5, station: PEER, expect: {MODEL.signals.X2.overlap: invalid}}
  - {at: 39.5, station: MODEL, do: light X2}
  - {at: 39.5, station: MODEL, do: set X2-Y1}
  - {at: 40.5, station: PEER, expect: {MODEL.cross_checks.S2.zcj: dropped}}
  - {at: 40.5, station: PEER, do: occupy PG}
  - {at: 40.5, station: MODEL, do: occupy 1DG}
  - {at: 41.5, station: PEER, expect: {MODEL.signals.Y1.overlap_command: set}}
  - {at: 41.5, station: PEER, do: vacate PG}
  - {at: 43.5, station: PEER, expect: {MODEL.signals.X2.aspect: yellow}}
  - {at: 43.5, station: MODEL, do: occupy 2DG}
  - {at: 44.5, station: MODEL, do: stopped X2-Y1}
  - {at: 45, station: PEER, expect: {MODEL.signals.Y1.overlap_command: release}}
  - {at: 46.5, station: MODEL, do: power-on}
  - {at: 49.5, station: PEER, expect: {MODEL.power_on_locks.MODEL.lock: locked}}
  - {at: 49.5, station: MODEL, do: unlock}
  - {at: 50.5, station: PEER, expect: {MODEL.power_on_locks.MODEL.lock: unlocked}}
  - {at: 0, until: 50.5, station: MODEL, never: {signals.X1.aspect: yellow, flood_gates.FG.close_request: requested}}
