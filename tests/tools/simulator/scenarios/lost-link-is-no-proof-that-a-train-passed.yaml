# TB/T 3027 amendment 2, A.8.1.3 f): a crossover's section is released only by the three-point check. When the link is
# lost, the other yard's 3DG reads occupied (CTCS-2/CBTC interface, 8.7). That is the safe side, and no sign that the
# train has moved on. Here the train stands on 1DG, whose track circuit then loses it. 1DG must stay locked.
#
#                   X1>
#  YARD-A  ---IG---+---1DG---o---------
#                             \ crossover 1/3, with the repeater XF> at the boundary
#  YARD-B  ---3G---+---3DG-----o---4G--
#                   X3>
version: 1
title: The safe side does not satisfy the three-point check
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
  - {at: 0, station: YARD-B, do: consent 同意动岔}
  - {at: 15, station: YARD-A, do: move 1/3 reverse}
  - {at: 30, station: YARD-B, do: set XF-4G}
  - {at: 45, station: YARD-A, do: set X1-4G}
  - {at: 60, station: YARD-A, expect: {routes.X1-4G.state: cleared}}
  - {at: 61, station: YARD-A, do: occupy IG}
  - {at: 63, station: YARD-A, do: occupy 1DG}
  - {at: 65, station: YARD-A, do: vacate IG}
  - {at: 66, fault: cut}
  # Control: 3DG is clear, and reads occupied only through the safe side.
  - {at: 66, until: 90, station: YARD-B, expect: {sections.3DG.occupancy: clear}}
  - {at: 71, station: YARD-A, expect: {YARD-B.link: safe, YARD-B.sections.3DG.occupancy: occupied}}
  - {at: 72, station: YARD-A, do: vacate 1DG}
  - {at: 63, until: 90, station: YARD-A, expect: {sections.1DG.route_lock: locked}}
