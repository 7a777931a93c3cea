# The layout of annex A.2. Both stations set a route onto CLG at a moment when neither can know of the other's.
#
#          X1>      <S4          LS1>      <LS4
#  ---IG---+---1DG---+----CLG----+---L1DG---+---L1G---
#                            CBI | CBTC
version: 1
title: Opposing routes wait for the echo
title_zh: "敌对进路等待回执"
shows: [echo, cross_check]
stations:
  CBI:
    file: ../a2-cbi.yaml
    layout:
      sections: [IG, 1DG, CLG]
      signals: {X1: , S4: }
      yard_links: {S4: {far: LS1, section: CLG}}
      routes:
        X1-LS1: {signal: X1, end: LS1, sections: [1DG], beyond: CLG, approach: [IG], towards: S4, release_s: 10}
        S4-X1: {signal: S4, sections: [1DG], direction: up, beyond: IG, approach: [CLG], comes_from: S4, release_s: 10}
  CBTC:
    file: ../a2-cbtc.yaml
    layout:
      sections: [L1DG, L1G]
      signals: {LS1: , LS4: }
      yard_links: {LS1: {far: S4, section: CLG}}
      routes:
        LS1-LS4: {signal: LS1, end: LS4, sections: [L1DG], beyond: L1G, approach: [CLG], comes_from: LS1, release_s: 10}
        LS4-S4: {signal: LS4, end: S4, sections: [L1DG], direction: up, beyond: CLG, approach: [L1G], towards: LS1,
                 release_s: 10}
steps:
  # The cut is shorter than TTimeOut, so each still has a valid ZCJ, from before the other's route was locked.
  - {at: 0, fault: cut}
  - {at: 0, station: CBI, do: set X1-LS1}
  - {at: 0, station: CBTC, do: set LS4-S4}
  - {at: 0, until: 2, station: CBI, expect: {CBTC.link: up, CBTC.yard_links.LS1.zcj: picked}}
  - {at: 2, fault: restore}
  - {at: 0, until: 6, station: CBI, never: {signals.X1.aspect: yellow}}
  - {at: 0, until: 8, station: CBTC, never: {signals.LS4.aspect: yellow}}
  # When one gives way, the other's signal clears.
  - {at: 6, station: CBTC, do: cancel LS4-S4}
  - {at: 8, station: CBI, expect: {signals.X1.aspect: yellow}}
