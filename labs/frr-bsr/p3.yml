interfaces:
  lo: {address: 10.255.0.3/32} # the RP
  eth1: {address: 10.0.23.3/24} # to f2
  eth3: {address: 10.3.0.1/24} # to h3
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
bsr:
  rp:
    - {address: 10.255.0.3, ranges: [238.0.0.0/8], interval: 10s}
