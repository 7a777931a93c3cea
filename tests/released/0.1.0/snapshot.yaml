main: I
send:
  CBI:
    signals:
      LS1: {aspect: green}
