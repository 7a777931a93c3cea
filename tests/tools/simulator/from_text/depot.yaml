#          D1>
#  ---IG---+------1DG------+---DG---  to the depot
stations:
  车站:
    file: depot-station.yaml
    layout:
      sections: [IG, 1DG, DG]
      signals: {D1: {shunt: true}}
      routes:
        D1-DG: {signal: D1, kind: shunt, sections: [1DG], beyond: DG, approach: [IG], release_s: 10}
      circuits:
        JD: {kind: depot, linked: true, routes: {entry: [D1-DG]}}
  机务段:
    file: depot-shed.yaml
    layout:
      misc: [JTA]
cases:
  A.9.3.1 a consent that has been used is not given again by data from before a cut: |
    0 set D1-DG
    1 机务段: raise JTA
    3.9 ? shunt_signals.D1.aspect proceed
    4 occupy 1DG
    5 occupy DG; ! cut
    5.1 机务段: lower JTA
    5.5 vacate 1DG
    5.6-10 ? relays.JD.JTJ dropped
  A.9.3.3 the signal closes with JTJ, and a new consent does not open it: |
    0 set D1-DG
    1 机务段: raise JTA
    2 机务段: lower JTA
    4 ? shunt_signals.D1.aspect proceed
    4.5 push JD 总取消
    5 机务段: raise JTA
    8 ? relays.JD.JTJ picked
    4.6-9 ? shunt_signals.D1.aspect stop
  A.9.2 the lamp shows the consent: |
    0.5 ? lamps.JD.机务段同意 dark
    1 机务段: raise JTA
    3 ? lamps.JD.机务段同意 white
