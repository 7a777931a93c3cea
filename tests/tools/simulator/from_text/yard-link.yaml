layout_of: yard-link
cases:
  A.7.2 the lamps of table A.20: |
    0.5 YARD-B: ? lamps.XF.照查 dark; lamps.XF.接近 dark
    1 YARD-B: set XF-X3
    3 ? lamps.SF.邻场信号 green
    3 set X1-X3
    5 YARD-B: ? lamps.XF.照查 green; lamps.XF.接近 dark
    5 occupy 1DG
    6 YARD-B: ? lamps.XF.接近 red
  A.7.2 a shunt route shows white: |
    0.5 ? lamps.SF.邻场信号 dark
    1 YARD-B: set DF-3G
    3 ? lamps.SF.邻场信号 white
    3 set D1-3G
    4 YARD-B: ? lamps.XF.照查 white
  A.7.2 a lost link shows a route and a train: |
    1 ! cut
    5 YARD-B: ? lamps.XF.照查 green; lamps.XF.接近 red
