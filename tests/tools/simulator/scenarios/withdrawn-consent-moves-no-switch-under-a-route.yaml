# TB/T 3027 amendment 2, A.8.3.1.1 c), A.8.3.1.2 c) and A.8.3.2.1 a): the controlled yard may use the crossover in its
# normal position only once the controlling yard has given the consent back. Here YARD-B consents, withdraws and sets
# its straight route while its packets are 2 s late. YARD-A then gets the old consent, and could move the crossover
# under a cleared signal. X3 must stay at stop until YARD-A has heard of the withdrawal.
#
#                   X1>
#  YARD-A  ---IG---+---1DG---o---------
#                             \ crossover 1/3, with the repeater XF> at the boundary
#  YARD-B  ---3G---+---3DG-----o---4G--
#                   X3>
version: 1
title: A signal does not clear while a withdrawn consent is still on its way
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
  # Control: with no consent given, the straight route clears.
  - {at: 0, station: YARD-B, do: set X3-4G}
  - {at: 15, station: YARD-B, expect: {signals.X3.aspect: yellow}}
  - {at: 16, station: YARD-B, do: cancel X3-4G}
  - {at: 40, station: YARD-B, fault: delay 2}
  - {at: 40, station: YARD-B, do: consent 同意动岔}
  - {at: 41, station: YARD-B, do: withdraw 同意动岔}
  - {at: 41, station: YARD-B, do: set X3-4G}
  # Control: YARD-A now holds the old consent, and sees the crossover as not locked.
  - {at: 42.6, station: YARD-A, expect: {YARD-B.misc.同意动岔.value: high, YARD-B.misc.道岔未锁闭.value: high}}
  - {at: 41, until: 42.9, station: YARD-B, expect: {signals.X3.aspect: red}}
