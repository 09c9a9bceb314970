interfaces:
  eth1: {address: 10.1.0.1/24} # to h1, and the RP
  eth2: {address: 10.0.12.1/24} # to r2
  eth3: {address: 10.0.13.1/24} # to r3
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.1.0.1}
