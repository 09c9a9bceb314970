interfaces:
  lo: {address: 10.255.0.3/32} # the lab adds 10.255.3.3
  eth1: {address: 10.0.13.3/24} # to r1
  eth2: {address: 10.0.23.3/24} # to r2
  eth3: {address: 10.3.0.1/24} # to h3
  eth4: {address: 10.0.34.3/24, bsr-border: true} # to r4
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.13.1, as: 65001}
    - {address: 10.0.23.2, as: 65002}
    - {address: 10.0.34.4, as: 65004}
bsr:
  rp:
    - {address: 10.255.3.3, ranges: 238.0.0.0/8, mode: bidir, interval: 1s}
