layout_of: crossover
cases:
  A.8.2.1 the lamps of table A.23: |
    0.5 ? lamps.1/3.同意动岔 dark; lamps.1/3.同意岔封 dark; lamps.1/3.道岔锁闭 dark; lamps.1/3.道岔区段 light_blue
    1 YARD-B: consent 同意动岔; consent 同意岔封; occupy 3DG
    2 ? lamps.1/3.同意动岔 white; lamps.1/3.同意岔封 white; lamps.1/3.道岔锁闭 white; lamps.1/3.道岔区段 red
  A.8.2.2 the lamps of table A.25: |
    0.5 YARD-B: ? lamps.1/3.同意动岔 dark; lamps.1/3.岔封 dark; lamps.1/3.道岔区段 light_blue
    1 YARD-B: consent 同意动岔; consent 同意岔封
    2 block 1/3; occupy 1DG
    3 YARD-B: ? lamps.1/3.同意动岔 white; lamps.1/3.岔封 red; lamps.1/3.道岔区段 red
