interfaces:
  eth2: {address: 10.0.0.3/24} # the LAN
  eth3: {address: 10.3.0.1/24} # to h3
routes:
  - {prefix: 10.0.0.0/14, via: 10.0.0.1} # both sources through p1
