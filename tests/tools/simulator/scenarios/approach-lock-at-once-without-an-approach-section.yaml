# TB/T 3027 amendment 2, 6.1.2.1: where the approach has no track circuit, a route is approach-locked as soon as its
# signal opens. The track before LS1 is the neighbour's, and this layout has neither a section nor a JGJ for it. So once
# LS1 has cleared, a cancelled route must stay locked for its release time.
#
#           LS1>       LS4>
#  ---------+---L1DG---+---L1G---
#       CBI | CBTC
version: 1
title: A route whose approach cannot be seen is approach-locked at once
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      signals: {LS1: , LS4: }
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], beyond: L1G, release_s: 30}
steps:
  - {at: 0, station: CBTC, do: set LS1-LS4}
  # Control: the signal clears.
  - {at: 15, station: CBTC, expect: {signals.LS1.aspect: yellow}}
  - {at: 15, station: CBTC, expect: {signals.LS1.approach_lock: locked}}
  - {at: 20, station: CBTC, do: cancel LS1-LS4}
  - {at: 20, until: 49, station: CBTC, expect: {sections.L1DG.route_lock: locked}}
  # Control: the route is released in the end.
  - {at: 65, station: CBTC, expect: {sections.L1DG.route_lock: unlocked}}
