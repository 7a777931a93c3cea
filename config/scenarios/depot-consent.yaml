# TB/T 3027 A.9: a locomotive enters the depot only with its consent. The steps press the depot's button.
#
#          D1>
#  ---IG---+------1DG------+---DG---  to the depot
version: 1
title: TB/T 3027 A.9, depot consent
title_zh: "TB/T 3027 A.9：机务段同意"
shows: [relay_checks]
stations:
  车站:
    file: ../depot-station.yaml
    layout:
      sections: [IG, 1DG, DG]
      signals: {D1: {shunt: true}}
      routes:
        D1-DG: {signal: D1, kind: shunt, sections: [1DG], beyond: DG, approach: [IG], release_s: 10}
      circuits:
        JD: {kind: depot, linked: true, routes: {entry: [D1-DG]}}
  机务段:
    file: ../depot-shed.yaml
    layout:
      misc: [JTA]
steps:
  # Consent outlasts the button, and serves one movement.
  - {at: 0, station: 车站, do: set D1-DG}
  - {at: 0, until: 24, station: 车站, never: {shunt_signals.D1.aspect: proceed, relays.JD.JTJ: dropped}}
  - {at: 3, station: 机务段, do: raise JTA}
  - {at: 4, station: 机务段, do: lower JTA, expect: {车站.misc.JTJ.value: high}}
  - {at: 4.9, station: 车站, expect: {shunt_signals.D1.aspect: proceed}}
  - {at: 5, until: 6.95, station: 车站, do: occupy 1DG, expect: {relays.JD.JTJ: picked}}
  - {at: 6, station: 车站, do: occupy DG}
  - {at: 7, station: 车站, do: vacate 1DG}
  - {at: 8, station: 机务段, do: raise JTA, expect: {车站.misc.JTJ.value: low}}
  # The station gives it back by cancelling the route, or, with none set, by 总取消 and the signal's button.
  - {at: 9, station: 机务段, do: lower JTA}
  - {at: 9, station: 车站, do: set D1-DG, expect: {relays.JD.JTJ: picked}}
  - {at: 11, station: 车站, do: cancel D1-DG, expect: {relays.JD.JTJ: dropped}}
  - {at: 12, station: 机务段, do: raise JTA}
  - {at: 13, station: 机务段, do: lower JTA}
  - {at: 14, station: 车站, do: push JD 总取消, expect: {relays.JD.JTJ: dropped}}
  # A failure: the depot's button does not get through, and the signal stays at stop.
  - {at: 15, fault: cut}
  - {at: 16, station: 机务段, do: raise JTA}
  - {at: 19, until: 24, station: 车站, do: set D1-DG, expect: {relays.JD.JTAJ: unknown, shunt_signals.D1.aspect: stop}}
