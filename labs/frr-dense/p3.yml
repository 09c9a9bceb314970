interfaces:
  eth1: {address: 10.0.23.3/24} # to p2
  eth3: {address: 10.3.0.1/24} # to h3
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.23.2}
groups:
  - {range: 237.0.0.0/8, mode: dense}
