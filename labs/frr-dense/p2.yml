interfaces:
  eth1: {address: 10.0.12.2/24} # to f1
  eth2: {address: 10.0.23.2/24} # to p3
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.12.1}
  - {prefix: 10.3.0.0/24, via: 10.0.23.3}
groups:
  - {range: 237.0.0.0/8, mode: dense}
