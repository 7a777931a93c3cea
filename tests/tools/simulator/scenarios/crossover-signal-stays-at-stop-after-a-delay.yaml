# TB/T 3027 amendment 2, 6.1.4.1 a) and A.8.3.1.1 c): a signal may clear only over switches that lie right and are
# locked. Just as the link is delayed by 1.5 s, YARD-B sets a route over the reversed crossover, and YARD-A, which still
# has consent and an old "not locked", puts the crossover back to normal. YARD-B's "reverse" is from before its route
# was locked, so XF must not clear on it.
#
#                   X1>
#  YARD-A  ---IG---+---1DG---o---------
#                             \ crossover 1/3, with the repeater XF> at the boundary
#  YARD-B  ---3G---+---3DG-----o---4G--
#                   X3>
version: 1
title: No signal clears over a crossover that has moved during a delay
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
  # Control: the route clears over the reversed crossover.
  - {at: 30, station: YARD-B, do: set XF-4G}
  - {at: 45, station: YARD-B, expect: {signals.XF.aspect: yellow, YARD-A.switches.1/3.position: reverse}}
  - {at: 46, station: YARD-B, do: cancel XF-4G}
  - {at: 59, station: YARD-A, expect: {YARD-B.misc.道岔未锁闭.value: high, YARD-B.misc.同意动岔.value: high}}
  # Both at once. At this moment neither yard can know of the fault, or of the other's command.
  - {at: 60, fault: delay 1.5}
  - {at: 60, station: YARD-B, do: set XF-4G}
  - {at: 60, station: YARD-A, do: move 1/3 normal}
  - {at: 60, until: 62.5, station: YARD-B, expect: {signals.XF.aspect: red}}
