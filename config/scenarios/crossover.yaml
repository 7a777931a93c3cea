# TB/T 3027 A.8. YARD-A drives the crossover (主控场); YARD-B (被控场) consents to moving and to blocking it.
#
#                  X1>
#  YARD-A  ---IG---+---1DG---o---------
#                             \ crossover 1/3, with the repeater XF> at the boundary
#  YARD-B  ---3G---+---3DG-----o---4G--
#                  X3>
version: 1
title: A crossover between two yards
title_zh: "场间渡线道岔"
shows: [consent_to_move, consent_to_block, far_route_first, echo]
stations:
  YARD-A:
    file: ../crossover-a.yaml
    layout:
      sections: [IG, 1DG]
      switches: {1/3: 1DG}
      signals: {X1: }
      yard_links: {SF: {far: XF}}
      crossovers: {1/3: {controlling: true, section: 1DG, far_section: 3DG}}
      routes:
        X1-4G: {signal: X1, end: XF, end_open: to_set, sections: [1DG], switches: {1/3: reverse}, beyond: 3DG,
                approach: [IG], towards: SF}
  YARD-B:
    file: ../crossover-b.yaml
    layout:
      sections: [3G, 3DG, 4G]
      signals: {X3: , XF: }
      yard_links: {XF: {far: SF}}
      crossovers: {1/3: {controlling: false, section: 3DG, far_section: 1DG}}
      routes:
        X3-4G: {signal: X3, sections: [3DG], switches: {1/3: normal}, beyond: 4G, approach: [3G]}
        XF-4G: {signal: XF, sections: [3DG], switches: {1/3: reverse}, beyond: 4G, approach: [1DG], comes_from: XF,
                rear_part: true}
steps:
  - {at: 0, station: YARD-A, do: move 1/3 reverse, refused: true}
  - {at: 0, until: 4, station: YARD-B, never: {YARD-A.switches.1/3.position: reverse}}
  # No consent can be given while a route holds the crossover, and no straight route set while it is given.
  - {at: 1, station: YARD-B, do: set X3-4G}
  - {at: 2, station: YARD-B, do: consent 同意动岔, refused: true}
  - {at: 2.5, station: YARD-B, do: cancel X3-4G}
  - {at: 3, station: YARD-B, do: consent 同意动岔}
  - {at: 3.5, station: YARD-B, do: set X3-4G, refused: true}
  - {at: 4, station: YARD-A, do: move 1/3 reverse}
  # The far part first; then a train crosses.
  - {at: 5, station: YARD-A, do: set X1-4G, refused: true}
  - {at: 5, station: YARD-B, do: set XF-4G}
  - {at: 6, station: YARD-A, do: move 1/3 normal, refused: true}
  - {at: 7, station: YARD-A, do: set X1-4G}
  - {at: 8.5, station: YARD-A, expect: {signals.X1.aspect: green}}
  - {at: 9, station: YARD-A, do: occupy 1DG}
  - {at: 10, station: YARD-B, do: occupy 3DG}
  - {at: 11, station: YARD-A, do: vacate 1DG}
  - {at: 12, station: YARD-B, do: occupy 4G}
  - {at: 13, station: YARD-B, do: vacate 3DG}
  - {at: 14, station: YARD-A, do: move 1/3 normal}
  - {at: 15, station: YARD-B, do: withdraw 同意动岔}
  # Blocking needs its own consent, and then bars the routes of both yards.
  - {at: 16, station: YARD-A, do: block 1/3, refused: true}
  - {at: 17, station: YARD-B, do: consent 同意岔封}
  - {at: 18, station: YARD-A, do: block 1/3}
  - {at: 19, station: YARD-B, do: withdraw 同意岔封}
  - {at: 19.5, station: YARD-B, do: set X3-4G, refused: true, expect: {YARD-A.misc.未岔封.value: low}}
  - {at: 20, station: YARD-A, do: unblock 1/3}
  # Consent is given and withdrawn over a slow link. X3 waits until the other yard has heard of both.
  - {at: 21, station: YARD-B, fault: delay 2, do: consent 同意动岔}
  - {at: 22, station: YARD-B, do: withdraw 同意动岔}
  - {at: 22, station: YARD-B, do: set X3-4G}
  - {at: 23.5, station: YARD-A, do: move 1/3 reverse}
  - {at: 22, until: 28, station: YARD-B, never: {signals.X3.aspect: yellow}}
