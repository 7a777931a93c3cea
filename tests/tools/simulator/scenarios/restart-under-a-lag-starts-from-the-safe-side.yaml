# The search found this. What the station had read before its restart must be gone after it.
version: 1
title: A restarted station starts from the safe side, however slowly it reads
invariants: true
stations:
  CBI:
    file: ../a3-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals:
        X1: {dark: true}
        S4: {dark: true}
      routes:
        X1-LS1:
          signal: X1
          sections: [1DG]
          end: LS1
          approach: [IG]
          beyond: CLG
          towards: S4
          release_s: 8.0
      yard_links:
        S4: {far: LS1, section: CLG}
  CBTC:
    file: ../a3-cbtc.yaml
    layout:
      signals:
        LS1: {dark: true}
      yard_links:
        LS1: {far: S4, section: CLG}
steps:
- {at: 0.7, station: CBI, do: light X1, may_be_refused: true}
- {at: 1.3, station: CBI, do: set X1-LS1, may_be_refused: true}
- {at: 1.95, fault: lag 0.24}
- {at: 2.2, station: CBTC, do: power-on, may_be_refused: true}
- {at: 2.35, station: CBTC, do: unlock, may_be_refused: true}
- {at: 2.85, fault: restore}
