interfaces:
  lo: {address: 10.255.0.3/32} # the lab adds 10.255.3.3 and 10.255.3.4
  eth1: {address: 10.0.23.3/24} # to p2
  eth3: {address: 10.3.0.1/24} # to h3
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.23.2}
auto-rp:
  interval: 1s
  agent: {address: 10.255.3.3}
  rp:
    - {address: 10.255.0.3, ranges: 238.0.0.0/8}
    - {address: 10.255.3.4, ranges: 236.0.0.0/8}
