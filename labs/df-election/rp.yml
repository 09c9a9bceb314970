interfaces:
  lo: {address: 10.255.0.1/32} # the RP
  eth1: {address: 10.0.1.1/24} # to r1
  eth2: {address: 10.0.2.1/24} # to r2
  eth3: {address: 10.0.3.1/24} # to r3
  eth4: {address: 10.1.0.1/24} # to h1
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
